# A function of conditional expectations: E[f(E[g | outer])].
studies:
  # We have sold a put for 7 that expires in a year. What might we have lost on it after three months?
  # z moves the stock until then and w afterwards, so `mean` is the loss, marked to market.
  loss_beyond_threshold:
    model: nested
    parameters:
      constants: {sigma: 0.2, premium: 7, threshold: 5}
      outer: {z: &normal {distribution: norm}}
      inner: {w: *normal}
      integrand: max(100 - 100*exp(sigma*(0.5*z + sqrt(0.75)*w) - sigma^2/2), 0) - premium
      output: ["max(mean - threshold, 0)", "step(mean - threshold)"]
    outputs: [expected_excess, probability]
    tolerance: {expected_excess: 0.01, probability: 0.005}

  # On present knowledge, waiting is the better decision. What is it worth to learn `effect` first?
  partial_information:
    model: nested
    parameters:
      outer: {effect: {distribution: norm, loc: 0.3, scale: 0.15}}
      inner:
        cost: {distribution: lognorm, s: 0.5, scale: 3}
        baseline: {distribution: norm, loc: 10, scale: 2}
      integrand:
        treat: baseline*(1 + effect) - cost
        wait: baseline
      output: max(treat, wait) - wait
    tolerance: 0.002

  # The inner expectation needs an SDE: one index doubles the inner samples, the other the time steps.
  inner_time_step:
    model: nested
    parameters:
      outer: {z: *normal}
      path: {start: 100*exp(0.1*z), drift: 0.05*X, diffusion: 2*sqrt(abs(X)), horizon: 1}
      integrand: max(X - 100, 0)
      output: max(mean - 15, 0)
    estimator: mimc
    tolerance: 0.02
