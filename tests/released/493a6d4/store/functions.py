"""Functions that were passed to `estimate` as objects, with the keys in STUDY and the same store."""

from dataclasses import dataclass

import numpy as np

STUDY = {"cost_growth": 2, "block_size": [64, 64], "pilot_samples": 64, "rates": {"alpha": 1}, "tolerance": 0.5}
CALLS = []


@dataclass
class Source:
    strength: float

    def add(self, u):
        u += self.strength


SOURCE = Source(1.0)


def logged(level, n, rng):
    CALLS.append(level)
    u = rng.standard_normal(n) + SOURCE.strength
    return u + 2.0**-level, u + 2.0 ** (1 - level)


def through_add(level, n, rng):
    u = np.asarray(rng.standard_normal(n))
    SOURCE.add(u)
    return u + 2.0**-level, u + 2.0 ** (1 - level)
