# Options on a Brownian motion that runs on a random clock. See docs/models/finance.md.
studies:
  variance_gamma_call:  # exact on one level
    model: levy
    parameters: &gamma {clock: gamma, clock_variance: 0.1686, volatility: 0.1213, skew: -0.1436}
    tolerance: 0.002

  variance_gamma_asian:
    model: levy
    parameters: {<<: *gamma, payoff: asian}
    tolerance: [0.02, 0.005]

  nig_lookback:
    model: levy
    parameters: {payoff: lookback, clock: inverse_gaussian, clock_variance: 1.2819, volatility: 0.1836, skew: -0.1313}
    tolerance: 0.01
