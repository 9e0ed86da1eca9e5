# A price against two parameters, and the estimators' cost against their error.
studies:
  prices:
    model: gbm
    parameters: {payoff: asian}
    sweep:
      strike: {from: 80, to: 120, step: 5}
      volatility: [0.1, 0.2, 0.3]
    estimator: auto
    tolerance: 0.005
  estimators:
    model: gbm
    sweep: {estimator: [mc, mlmc, mlqmc, ml2r, unbiased, auto]}
    tolerance: [0.08, 0.04, 0.02, 0.01]
