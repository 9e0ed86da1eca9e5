# Coulomb collisions of a test particle with a Maxwellian plasma (Rosin and others, 2014).
# Speed and pitch are singular at rest, so the state is the Cartesian velocity. Its noise does not commute, so `auto`
# takes antithetic Milstein steps, which keep beta at 2. G is Chandrasekhar's function.
studies:
  beam:  # the mean velocity along z is 0.535520 at time 1
    model: sde
    parameters:
      constants: {mass_ratio: 1}
      start: {x: 0.6, y: 0, z: 0.8}
      definitions:
        v: sqrt(x^2 + y^2 + z^2)
        G: (erf(v) - 2*v*exp(-v^2)/sqrt(pi)) / (2*v^2)
        drag: (1 + mass_ratio)*G/v
        across: sqrt((erf(v) - G)/(2*v))
        along: (sqrt(G/v) - across)/v^2  # in excess of `across`
      drift: {x: -drag*x, y: -drag*y, z: -drag*z}
      diffusion:
        x: [across + along*x*x, along*x*y, along*x*z]
        y: [along*y*x, across + along*y*y, along*y*z]
        z: [along*z*x, along*z*y, across + along*z*z]
      times: {from: 0, to: 1, count: 5}
      output: z
    tolerance: 0.001
