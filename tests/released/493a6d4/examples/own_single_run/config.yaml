# A function that makes one run on one level. `random` names its inputs, and the coupling is done for it.
studies:
  throw:
    model: throw.py:distance
    parameters:
      random:
        speed: {distribution: norm, loc: 20, scale: 1}
        drag: {distribution: lognorm, s: 0.2, scale: 0.02}
    cost_growth: 2
    tolerance: 0.05
