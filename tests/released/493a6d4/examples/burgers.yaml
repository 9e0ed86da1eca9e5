# A wave of random height on a random current steepens into a shock.
studies:
  mean_field:
    model: burgers
    parameters: &wave
      random:
        height: {distribution: uniform, loc: 0.5, scale: 0.5}
        current: {distribution: norm, scale: 0.2}
      initial: current + height*sin(2*pi*x)
      boundary: periodic
      horizon: 0.4
    tolerance: 0.005

  variance_field:
    model: burgers
    parameters: *wave
    statistic: variance
    tolerance: 0.02

  # The energy left in a Riemann problem with a random left state.
  riemann_energy:
    model: burgers
    parameters:
      random: {left: {distribution: uniform, loc: 0.5, scale: 1}}
      initial: left*step(0.3 - x)
      horizon: 0.5
      output: u^2/2
    tolerance: 0.001
