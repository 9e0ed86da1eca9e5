# A fixed ladder: the last of four fidelities is the truth. Level 1 does not pay, and is left out.
studies:
  period:
    model: period.py:period
    parameters:
      random:
        amplitude: {distribution: uniform, loc: 0.5, scale: 2}
    fidelities: 4
    costs: [1, 20, 30, 2000]
    tolerance: 0.02
