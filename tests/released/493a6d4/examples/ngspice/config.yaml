# A circuit with uncertain parts, solved by ngspice as it comes (Debian's package `ngspice`).
studies:
  filter:
    model: command
    parameters:
      command: [ngspice, -b, filter.cir]
      templates: {filter.cir: filter.template}
      files: [parts.lib]
      random:
        R: {distribution: norm, mean: 1000, std: 50}
        C: {distribution: lognorm, mean: 1e-6, std: 1e-7}
      read:
        vout: {pattern: '^vout\s*=\s*(\S+)'}
    per_level: {step: 1e-4/2^level}
    tolerance: 0.004
