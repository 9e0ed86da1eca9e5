# mlmc check      the model's convergence table
# mlmc forecast   what each tolerance will cost
# mlmc run        the estimates, in results/growth/
results: results
studies:
  growth:
    model: model.py:sample
    parameters: {rate: 1.0, noise: 0.1}
    cost_growth: 2              # each level takes twice the steps of the one below
    block_size: [32, 65536]     # the model is vectorised, so ask it for at least 32 samples a call
    estimator: auto             # whichever is forecast to be the cheapest
    tolerance: [0.0005, 0.0002] # root-mean-square error
