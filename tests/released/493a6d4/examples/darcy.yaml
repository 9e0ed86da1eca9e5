# Groundwater flow through a lognormal medium. See docs/models/elliptic.md.
studies:
  flux:  # the mean outflow of the unit square
    model: darcy
    parameters: {dimension: 2, variance: 1, correlation_length: 0.3, norm: 1, output: flux}
    tolerance: [0.005, 0.001]

  pressure_field:  # the report draws the mean pressure beside a sample of the medium
    model: darcy
    parameters: {variance: 2, correlation_length: 0.2, output: pressure_field}
    tolerance: 0.002

  wells:  # the pressure at two points of a smooth medium, by quasi-random points
    model: darcy
    parameters:
      covariance: matern
      smoothness: 1.5
      field: kl
      output: pressure
      points: [[0.25, 0.5], [0.9, 0.1]]
    estimator: mlqmc
    tolerance: 0.0005

  cube:  # each axis is refined apart
    model: darcy
    parameters: {dimension: 3}
    estimator: mimc
    tolerance: 0.01

  reduced_basis:  # the flux on a fixed grid; the planner picks among these sizes of basis
    model: darcy
    parameters: {cells: 64, basis_sizes: [1, 2, 4, 8, 16, 32, 64]}
    tolerance: 0.005

  recharge:  # an uncertain source in smooth, layered rock of uncertain mean
    model: darcy
    parameters:
      covariance: gaussian
      correlation_length: [0.5, 0.15]
      random: {m: {distribution: norm, loc: -0.5, scale: 0.3}, rain: {distribution: lognorm, mean: 4, std: 2}}
      mean: m
      source: rain*sin(pi*y)
      output: pressure_field
    tolerance: 0.01

  travel_time:  # from the middle of the inlet
    model: darcy
    parameters: {output: travel_time, porosity: 0.25}
    tolerance: 0.005
