# Options on several correlated assets. See docs/models/finance.md.
studies:
  asian:  # on the mean of five assets
    model: basket
    parameters: {payoff: asian, spot: 100, volatility: [0.2, 0.25, 0.3, 0.35, 0.4], correlation: 0.25}
    tolerance: [0.02, 0.005]

  spread_digital:  # pays 1 if the first asset ends more than 5 above the mean of the others
    model: basket
    parameters:
      payoff: digital
      strike: 5
      spot: [100, 90, 95]
      volatility: [0.3, 0.2, 0.25]
      weights: [1, -0.5, -0.5]
      correlation:
        - [1.0, 0.6, 0.4]
        - [0.6, 1.0, 0.5]
        - [0.4, 0.5, 1.0]
    tolerance: 0.0002

  deltas:  # one for each asset
    model: basket
    parameters: {spot: [100, 90, 110], volatility: [0.2, 0.3, 0.4], dividend: [0, 0.02, 0.04], greek: delta}
    tolerance: 0.0002
