# Love's integral equation, u(s) = 1 + the integral over (-1, 1) of k(s, t) u(t) dt (Heinrich, 1998). One random walk
# sums the Neumann series at every s, as only its first factor depends on s. Levels double the nodes at which that
# factor is evaluated, and the last has all 161, so there is no bias. u(0.3) is 1.891118.
studies:
  love:
    model: love.py:sample
    parameters: {width: 1}
    coordinates: {s: {from: -1, to: 1, count: 161}}
    fidelities: 6
    costs: [16, 21, 31, 51, 91, 171]  # the nodes, and about ten for the walk
    block_size: [16, 256]
    tolerance: 0.001
