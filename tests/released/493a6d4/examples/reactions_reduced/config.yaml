# An enzyme with fast binding, and its Michaelis-Menten reduction as the control variate.
studies:
  enzyme_product:
    model: enzyme.py:sample
    parameters: {horizon: 10, enzymes: 10, inflow: 40, binding: 10, unbinding: 500, turnover: 10}
    fidelities: 2              # the last level is the truth, so there is no bias
    costs: [1, 80]
    block_size: [256, 16384]   # paths are simulated 256 at a time
    tolerance: 0.1
