# Options on geometric Brownian motion. See docs/models/finance.md.
studies:
  barrier:
    model: gbm
    parameters: {payoff: down_and_out, barrier: 85}
    tolerance: [0.02, 0.005]

  lookback_by_euler:  # beta is half of Milstein's
    model: gbm
    parameters: {payoff: lookback, scheme: euler, refinement: 4}
    tolerance: 0.02

  # A digital as it is, with beta = 1, and its three cures, each with beta near 1.5.
  digital_none: &digital
    model: gbm
    parameters: {payoff: digital, smoothing: none}
    tolerance: 0.0002
  digital_conditional: {<<: *digital, parameters: {payoff: digital, smoothing: conditional}}
  digital_splitting: {<<: *digital, parameters: {payoff: digital, smoothing: splitting}}
  digital_change_of_measure: {<<: *digital, parameters: {payoff: digital, smoothing: change_of_measure}}

  monthly_asian_put:
    model: gbm
    parameters: {payoff: asian_put, fixings: 12, dividend: 0.02}
    tolerance: 0.0005

  daily_knock_in:
    model: gbm
    parameters: {payoff: down_and_in_put, barrier: 80, fixings: 252}
    tolerance: 0.005

  vega:
    model: gbm
    parameters: {payoff: call, greek: vega}
    tolerance: 0.01

  mixed_precision:  # single precision, corrected on a few samples
    model: gbm
    parameters: {payoff: call, precision: mixed}
    tolerance: 0.001
