# Water drives oil through a lognormal medium. See docs/models/elliptic.md.
studies:
  recovery:
    model: two_phase
    parameters: {variance: 1, correlation_length: 0.3, horizon: 0.4}
    tolerance: 0.005

  saturation:  # its mean over 8 by 8 patches, in layered rock
    model: two_phase
    parameters: {correlation_length: [2, 0.25], horizon: 0.2, output: saturation_field, resolution: 8}
    tolerance: 0.02

  core:  # a line, as in a laboratory flood
    model: two_phase
    parameters: {dimension: 1, variance: 0.5, output: [breakthrough_time, injection_time]}
    tolerance: 0.01
