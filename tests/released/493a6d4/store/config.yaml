# Release 493a6d4 wrote the files in stored/ from this config, on Python 3.11. They must never be written again.
results: stored
studies:
  sweep:
    model: gbm
    sweep: {strike: [95, 105]}
    block_size: [64, 64]
    pilot_samples: 64
    tolerance: 3
  rare_event:
    model: model.py:load
    parameters: &inputs {random: {a: {distribution: norm}, b: {distribution: norm}}}
    statistic: {exceedance: [5]}
    cost_growth: 2
    rates: {alpha: 2}
    tolerance: 1e-4
  posterior: &posterior
    model: model.py:load_and_gauge
    parameters: *inputs
    observations: {gauge: {value: 0.5, std: 0.3}}
    fidelities: 2
    costs: [1, 4]
    tolerance: 0.2
  chains: {<<: *posterior, estimator: mlmcmc}
  discrete:
    model: model.py:doses
    parameters: {random: {n: {distribution: randint, low: 1, high: 7}}}
    fidelities: 1
    costs: [1]
    tolerance: 0.4
  table: &table                     # case/ also held a file .DS_Store, with the text `Finder`
    model: command
    parameters: &solver
      command: [./solver.sh, "{k}"]
      files: [case]
      random: {k: {distribution: uniform, loc: 1}}
      read: {force: {column: fy}}
    fidelities: 1
    costs: [1]
    pilot_samples: 16
    tolerance: 0.15
  misread:                          # the release took the column from the second table
    <<: *table
    parameters: {<<: *solver, read: {deflection: {column: uy}}}
