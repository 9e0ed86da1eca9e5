# The demo: three options on geometric Brownian motion. README.md, beside this file, lists every key.
studies:
  european:
    model: gbm
    parameters: {payoff: call, spot: 100, strike: 100, rate: 0.05, volatility: 0.2, maturity: 1}
    tolerance: [0.02, 0.01, 0.005]
  asian:
    model: gbm
    parameters: {payoff: asian}
    tolerance: [0.02, 0.01, 0.005]
  digital:
    model: gbm
    parameters: {payoff: digital}
    tolerance: [0.001, 0.0005, 0.0002]
