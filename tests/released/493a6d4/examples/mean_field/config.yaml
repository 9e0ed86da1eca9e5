# Kuramoto's oscillators, in the limit of very many (Haji-Ali and Tempone, 2018). Particles depend on each other, so a
# sample is a whole system. A level doubles the particles and the steps, and the coarse output is the mean over the two
# halves of the system, each with its own particles' noise. That gives beta = 2, not 1. E[cos X(1)] is 0.767698.
studies:
  kuramoto:
    model: kuramoto.py:sample
    parameters: {coupling: 1, noise: 0.5}
    cost_growth: 4
    block_size: [16, 65536]
    tolerance: 0.001
