# Rare events and tail risk.
studies:
  rare_flux:                        # about 1.6e-6; a search finds where the event lies
    model: darcy
    parameters: {dimension: 1}
    statistic: {exceedance: [3.5, 8, 16]}
    relative_tolerance: 0.05
  remote_call:
    model: gbm
    parameters: {strike: 250}
    importance: true
    relative_tolerance: 0.01
  large_loss:                       # inner samples adapt to the threshold
    model: nested
    parameters: &put
      outer: {y: {distribution: norm}}
      inner: {z: {distribution: norm}}
      integrand: exp(-0.0375) * max(100 - 100 * exp(0.03 + 0.1 * y + 0.2 * sqrt(0.75) * z), 0) - 5.5
      output: mean
    statistic: {exceedance: [5, 10]}
    tolerance: 0.001
  shortfall:
    model: nested
    parameters: *put
    statistic: {expected_shortfall: [0.95, 0.99]}
    tolerance: 0.1
  counts:
    model: reactions
    parameters: {species: {X: 10}, reactions: [{equation: X -> 0, rate: 1}], horizon: 1}
    statistic: {histogram: {from: -0.5, to: 8.5, step: 1}}
    tolerance: 0.003
  spread:
    model: gbm
    parameters: {payoff: terminal}
    statistic: std
    tolerance: 0.05
