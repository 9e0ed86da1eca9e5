# Poisson's equation with random forcing and boundary values. See docs/models/elliptic.md.
studies:
  square:  # the means of the integrals of u and u**2 are 0.59114 and 0.56916
    model: poisson
    parameters:
      dimension: 2
      random:
        xi: {distribution: norm, loc: 1, scale: 0.5}
        eta: {distribution: norm, loc: 1, scale: 0.5}
      forcing: 2*xi*pi**2*sin(pi*x)*sin(pi*y)
      boundary: eta*x*sin(pi*y)
      output: [u, u**2]
    tolerance: [0.005, 0.001]

  hot_spot:  # a source at a random place in a cube, and the mean of u over the half x > 0.5
    model: poisson
    parameters:
      dimension: 3
      cells: 6
      random:
        a: {distribution: uniform, loc: 0.25, scale: 0.5}
      constants: {width: 0.25}
      forcing: 100*exp(-((x - a)^2 + (y - 0.5)^2 + (z - 0.5)^2) / width^2)
      output: 2*u*step(x - 0.5)
    tolerance: 0.003
