# Reaction networks. `rate` multiplies the falling factorial with no 1/2:
# `2 P -> D` fires at rate * P * (P - 1).
studies:
  # Anderson and Higham's gene network. A tolerance of 0.51 gives +-1 at 95% confidence.
  gene_dimers:
    model: reactions
    parameters:
      species: {G: 1, M: 0, P: 0, D: 0}
      reactions:
        - {equation: G -> G + M, rate: 25}
        - {equation: M -> M + P, rate: 1000}
        - {equation: 2 P -> D, rate: 0.001}
        - {equation: M -> 0, rate: 0.1}
        - {equation: P -> 0, rate: 1}
      horizon: 1
      output: D
    tolerance: [8, 2]

  # A protein that represses itself, as a time course. The supply is halved at time 6.
  self_repression:
    model: reactions
    parameters:
      species: {P: 0, D: 0}
      constants: {supply: 400, K: 60}
      reactions:
        - {equation: 0 -> P, propensity: supply * (1 - step(t - 6) / 2) / (1 + (D / K)^2)}
        - {equation: P + P <-> D, rate: [0.004, 0.5]}
        - {equation: P -> 0, rate: 0.6}
      times: [0, 0.5, 1, 1.5, 2, 3, 4, 5, 6, 6.5, 7, 8, 9, 10]
      output: {free: P, total: P + 2*D}
    tolerance: 0.1

  # An SBML file with an event, and one of its parameters replaced.
  dividing_cell:
    model: reactions
    parameters:
      sbml: reactions_division.xml
      constants: {synthesis: 30}
      times: [0, 1, 2, 3, 4, 5, 6, 7, 8]
      output: [Protein, divisions]
    tolerance: 0.1

  # Concentrations in micromolar, in a femtolitre: 602 molecules a unit. The catalytic rate is uncertain.
  enzyme:
    model: reactions
    parameters:
      species: {E: 0.1, S: 2, C: 0, P: 0}
      molecules_per_unit: 602
      random: {kcat: {distribution: lognorm, mean: 5, std: 1.5}}
      reactions:
        - {equation: E + S <-> C, rate: [20, 10]}
        - {equation: C -> E + P, rate: kcat}
      times: {from: 0, to: 8, count: 9}
      output: [S, P]
    tolerance: 3
