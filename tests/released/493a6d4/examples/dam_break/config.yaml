# The shallow-water equations after a dam of random height breaks (Mishra, Schwab and Sukys, 2012). A level halves the
# cells and the time step of Rusanov's scheme, for the same height. The bore keeps alpha below 1.
studies:
  spilled:  # the water that has passed the dam by time 0.4: 0.245147
    model: water.py:spilled
    parameters: {height: [1.5, 2.5]}
    cost_growth: 4
    block_size: [32, 4096]
    tolerance: 0.001

  depth:
    model: water.py:depth
    parameters: {height: [1.5, 2.5]}
    coordinates: {x: {from: -0.96875, to: 0.96875, count: 32}}
    cost_growth: 4
    block_size: [32, 4096]
    tolerance: 0.06
