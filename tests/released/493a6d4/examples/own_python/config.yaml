# Your own vectorised sampler, with two named outputs and a tolerance for each.
studies:
  oscillator:
    model: oscillator.py:sample
    parameters: {damping: 0.4, noise: 0.5}
    outputs: [position, energy]
    cost_growth: 2
    block_size: [32, 65536]
    tolerance: {position: 0.004, energy: 0.002}
