# A simulator in another language, here awk. It reads an input file, which is filled in for each run.
studies:
  fin:
    model: command
    parameters:
      command: [awk, -v, "level={level}", -f, fin.awk, input.txt]
      templates: {input.txt: input.template}
      random:
        conductivity: {distribution: lognorm, s: 0.3}
        cooling: {distribution: uniform, loc: 2, scale: 2}
      timeout: 60s
    tolerance: 0.01
