"""A reduced network as the control variate of the full one (Anderson and Higham, 2012).

Full:     0 -> S,  E + S <-> C,  C -> E + P,  where binding takes nearly all the time of a simulation.
Reduced:  0 -> s,  s -> p  at the Michaelis-Menten rate.

The coupled pair is itself a network. Matching reactions fire together at the lesser of their
propensities, and each alone at what is left of its own. Each half keeps its own law, so a poor
reduction costs time but adds no bias.
"""

import functools

import mlmc_pkg

FULL = "turnover * C"
REDUCED = "turnover * enzymes * s / (s + (unbinding + turnover) / binding)"
REACTIONS = [
    {"0 -> s": "inflow", "s -> p": REDUCED},
    {
        "0 -> S + s": "inflow",
        "E + S <-> C": ["binding * E * S", "unbinding * C"],
        "C + s -> E + P + p": f"min({FULL}, {REDUCED})",
        "C -> E + P": f"max({FULL} - {REDUCED}, 0)",
        "s -> p": f"max({REDUCED} - {FULL}, 0)",
    },
]


@functools.cache
def network(level, horizon, **constants):
    return mlmc_pkg.sampler(
        "reactions",
        species={"E": constants["enzymes"], "S": 0, "C": 0, "P": 0, "s": 0, "p": 0},
        reactions=[{"equation": equation, "propensity": law} for equation, law in REACTIONS[level].items()],
        constants=constants,
        horizon=horizon,
        output={"fine": "P" if level else "p", "coarse": "p"},
        method="gillespie",
    )


def sample(level, n, rng, horizon, enzymes, inflow, binding, unbinding, turnover):
    """The product at the horizon. Level 0 is the reduced network, and level 1 the full one."""
    rates = {"inflow": inflow, "binding": binding, "unbinding": unbinding, "turnover": turnover}
    outputs, _ = network(level, horizon, enzymes=enzymes, **rates)(0, n, rng)  # gillespie has one level
    return outputs[:, 0], outputs[:, 1]
