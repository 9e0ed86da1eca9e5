# Heat flow through a plate whose conductivity is a random field, solved by scikit-fem (`pip install scikit-fem`).
studies:
  plate:
    model: plate.py:solve
    parameters:
      random:
        modes: {distribution: norm, size: 16}   # the field's coefficients
        source: {distribution: gamma, mean: 10, std: 1}
      deviation: 0.5
    per_level: {cells: 4*2^level}
    outputs: [centre, average]
    tolerance: 0.01
