studies:
  # The square-root process, started where the slope of its diffusion is infinite. Two named outputs.
  square_root:
    model: sde
    parameters:
      constants: {kappa: 1, theta: 1, sigma: 0.5}
      start: {x: 0}
      drift: {x: kappa*(theta - x)}
      diffusion: {x: ["sigma*sqrt(max(x, 0))"]}  # inside [ ] or { }, quote a formula that has a comma
      horizon: 1
      output: {mean: x, bond: exp(-x)}
    tolerance: 0.001

  # The noise is not commutative, so the default scheme is antithetic. The answer is 1 / sqrt(cosh 1).
  clark_cameron:
    model: sde
    parameters:
      start: {x1: 0, x2: 0}
      drift: {x1: 0, x2: 0}
      diffusion: {x1: [1, 0], x2: [0, x1]}
      output: cos(x2)
    tolerance: [0.002, 0.0005]

  # The drift is superlinear, so the default scheme is adaptive.
  invariant_law:
    model: sde
    parameters:
      start: {S: 0}
      drift: {S: -S - S^3}
      diffusion: {S: [1]}
      horizon: stationary
      output: S^2
    tolerance: 0.002
