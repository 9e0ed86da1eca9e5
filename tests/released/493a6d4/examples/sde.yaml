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

  # An uncertain rate and start, as a time course with the greatest value so far.
  uncertain_growth:
    model: sde
    parameters:
      random: {r: {distribution: lognorm, mean: 2, std: 0.5}, seeded: {distribution: uniform, loc: 0.05, scale: 0.1}}
      start: {x: seeded}
      drift: {x: r*x*(1 - x)}
      diffusion: {x: [0.3*x]}
      times: {from: 0, to: 4, count: 17}
      output: {population: x, peak: running_max(x)}
    tolerance: 0.002

  # Y is ten million times as fast as X, so the default scheme is implicit.
  slow_fast:
    model: sde
    parameters:
      constants: {a: 1e7}
      start: {X: 2, Y: 0}
      drift: {X: Y - X, Y: a*(X/2 - Y)}
      diffusion: {X: [0], Y: [a]}
      output: X^2
    tolerance: 0.002

  fractional:
    model: sde
    parameters: {start: {x: 0}, drift: {x: -x}, diffusion: {x: [1]}, hurst: 0.3, output: x^2}
    tolerance: 0.001

  # Infinitely many jumps, of a tempered stable law.
  levy_driven:
    model: sde
    parameters:
      start: {x: 1}
      drift: {x: -x}
      jumps: {density: 0.5*exp(-2*abs(z))/abs(z)^2.2}
      output: cos(x)
    tolerance: 0.001
