# The effective conductivity of a random medium (Efendiev, Kronsbein and Legoll, 2015). A level doubles the side of
# the box, and its coarse output is the mean over the four quarters. By duality the limit is 1.
# A large box averages by itself, so there is little or nothing to save.
studies:
  conductivity:
    model: lattice.py:sample
    parameters: {sigma: 1}
    cost_growth: 4
    block_size: [64, 4096]
    tolerance: 0.002
