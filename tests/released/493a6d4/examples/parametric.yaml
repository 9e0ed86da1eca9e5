# A whole curve g(p) = E[f(x, p)] for little more than the price of a few of its points.
studies:
  characteristic_function:
    model: parametric
    parameters:
      random: {x: {distribution: norm, loc: 1}}
      integrand: cos(p*x)
      interval: {p: [0, 3]}
      points: 257
    tolerance: 0.0005

  # The payoff has a kink in the strike, so the corrections shrink more slowly.
  call_by_strike:
    model: parametric
    parameters:
      random: {S: {distribution: lognorm, s: 0.2, scale: 103}}
      constants: {rate: 0.05}
      integrand: exp(-rate)*max(S - strike, 0)
      interval: {strike: [60, 140]}
      points: 81
    tolerance: 0.01
