# Invariant laws of Markov chains. See docs/models/sde.md.
studies:
  queue:  # Lindley's recursion for the wait at one server. Its mean is 1.
    model: markov_chain
    parameters:
      start: {wait: 0}
      random: {service: {distribution: expon}, gap: {distribution: expon, scale: 2}}
      step: {wait: "max(wait + service - gap, 0)"}
    tolerance: 0.005

  halving:  # with no bias at all: (1 - exp(-2)) / 2
    model: markov_chain
    parameters:
      start: {x: 0}
      random: {coin: {distribution: bernoulli, p: 0.5}}
      step: {x: x/2 + coin}
      output: exp(-x)
    estimator: unbiased
    tolerance: 0.0005
