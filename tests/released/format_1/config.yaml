# The files in stored/ were written from this config, in format 1. They must never be written again.
results: stored
studies:
  own: &small
    model: model.py:sample
    cost_growth: 2
    block_size: [64, 64]
    pilot_samples: 64
    rates: {alpha: 1}
    tolerance: 0.5
  cdf: {<<: *small, statistic: {cdf: [0]}}
  quasi: {<<: *small, estimator: mlqmc}
  built_in: {<<: *small, model: gbm, tolerance: 3}
