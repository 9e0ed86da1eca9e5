studies:
  # The mean time for Brownian motion to leave a cube, stopped at time 1.
  exit_time:
    model: feynman_kac
    parameters:
      start: {x: 0, y: 0, z: 0}
      drift: {x: 0, y: 0, z: 0}
      diffusion: {x: [1, 0, 0], y: [0, 1, 0], z: [0, 0, 1]}
      domain:
        box: {x: [-1, 1], y: [-1, 1], z: [-1, 1]}
      horizon: 1
    tolerance: [0.01, 0.002]

  # Laplace's equation on the disc at one point: the answer is x^2 - y^2 = 0.21.
  # A long horizon costs nothing, as every path has left well before it.
  laplace:
    model: feynman_kac
    parameters:
      start: {x: 0.5, y: 0.2}
      drift: {x: 0, y: 0}
      diffusion: {x: [1, 0], y: [0, 1]}
      domain:
        ball: {radius: 1}
      horizon: 100
      source: 0
      boundary: x^2 - y^2
    tolerance: 0.005
