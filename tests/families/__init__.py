"""Studies that nobody chose: drawn at random, over wide ranges, from families with exact answers."""

import numpy as np

from tests.families import built_in, own

FAMILIES = {
    "options": built_in.option,
    "relaxing SDEs": built_in.relaxing,
    "forced SDEs": built_in.forced,
    "users' ODE solvers": own.solver,
    "ladders": own.ladder,
    "nested tails": built_in.nested_tail,
    "linear networks": built_in.network,
    "Poisson modes": built_in.mode,
}


def drawn(seed, number):
    """The family, keys and true answer of one study of a draw. The families take turns."""
    rng, family = np.random.default_rng([seed, number]), list(FAMILIES)[number % len(FAMILIES)]
    study, truth = FAMILIES[family](rng)
    return family, study | {"seed": int(rng.integers(2**31))}, float(truth)
