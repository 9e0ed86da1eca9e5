# The mean lifetime of a network (Aslett, Nagapetyan and Vollmer, 2017): the least, over its minimal cut sets, of the
# longest life in the set. Levels double a nested collection of the sets, ranked by a pilot of their own, on shared
# lives. The last has all 81, and gives 0.648293. With so few there is little to save: it pays with thousands.
studies:
  lifetime:
    model: grid.py:sample
    fidelities: 5
    costs: [23, 28, 38, 58, 98]  # the 17 lives, and the sets
    block_size: [256, 65536]
    tolerance: 0.0003
