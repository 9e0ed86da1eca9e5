# More than the mean of a stock's final price, and other ways to say when to stop.
studies:
  variance:
    model: gbm
    parameters: &final {payoff: terminal}
    statistic: variance
    relative_tolerance: 0.005
  cdf:
    model: gbm
    parameters: *final
    statistic: {cdf: [70, 80, 90, 100, 110, 120, 130, 140, 150]}
    tolerance: 0.002
  density:
    model: gbm
    parameters: *final
    statistic: {density: [70, 80, 90, 100, 110, 120, 130, 140, 150]}
    tolerance: 0.0002
  quantile:
    model: gbm
    parameters: *final
    statistic: {quantile: [0.05, 0.5, 0.95]}
    tolerance: 0.4
  mean:
    model: gbm
    parameters: *final
    budget: 1s
