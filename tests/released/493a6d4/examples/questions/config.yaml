# One model, and five questions beyond its mean.
studies:
  which_input:
    model: &model aquifer.py:flow
    parameters:
      random:
        a: &normal {distribution: norm}
        b: *normal
        c: *normal
    statistic: sobol
    cost_growth: 2
    estimator: auto
    tolerance: 0.03
  calibration: &calibration
    model: aquifer.py:flow_and_heads
    parameters: &inputs {random: {a: *normal, b: *normal, c: *normal}}
    observations:
      left: {value: 0.538, std: 0.05}
      middle: {value: 1.072, std: 0.05}
      right: {value: 1.2, std: 0.05}
    cost_growth: 2
    tolerance: 0.01
  by_chains: {<<: *calibration, estimator: mlmcmc, tolerance: 0.02}
  ensemble:                         # four grids, of which the last is the truth
    model: *model
    parameters: *inputs
    fidelities: 4
    costs: [1, 10, 100, 1000]
    estimator: mlblue
    tolerance: 0.01
  failure:                          # only runs near the threshold are refined
    model: *model
    parameters: *inputs
    statistic: {exceedance: [5]}
    error_bound: 0.5 * 4^-level
    cost_growth: 2
    tolerance: 0.005
