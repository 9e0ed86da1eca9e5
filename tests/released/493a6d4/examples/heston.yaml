# Options under stochastic volatility. See docs/models/finance.md.
studies:
  call:
    model: heston
    parameters: {variance: 0.04, mean_variance: 0.04, reversion: 5, vol_of_vol: 0.25, correlation: -0.5}
    tolerance: [0.02, 0.005]

  far_from_feller:  # 2 * reversion * mean_variance is 1/25 of vol_of_vol^2: the variance keeps touching zero
    model: heston
    parameters: {reversion: 0.5, vol_of_vol: 1, correlation: -0.9, rate: 0, maturity: 10}
    tolerance: 0.02

  asian:
    model: heston
    parameters: {payoff: asian}
    tolerance: 0.01

  vega:  # by the root of the starting variance
    model: heston
    parameters: {reversion: 1.5, vol_of_vol: 0.6, greek: vega}
    tolerance: 0.02
