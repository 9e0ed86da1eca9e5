# The stochastic heat equation on (0, 1). Each output is integrated over x.
studies:
  scalar_noise:
    model: heat
    parameters: {noise: scalar, noise_strength: 10, horizon: 0.25, output: u^2}
    tolerance: [0.04, 0.01]

  # The energy, and the length of rod that is hotter than 0.5.
  white_noise:
    model: heat
    parameters:
      noise: white
      diffusivity: 0.1
      initial: sin(pi*x)
      horizon: 0.5
      output: [u^2, step(u - 0.5)]
    tolerance: 0.002

  # The cells and the time steps are doubled by separate indices.
  multi_index:
    model: heat
    parameters: {noise: scalar, noise_strength: 2, initial: 4*x*(1 - x), horizon: 0.25, output: u^4}
    estimator: mimc
    tolerance: 0.001
