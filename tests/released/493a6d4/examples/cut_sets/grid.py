"""A grid of 3 by 4 nodes works while its edges join two opposite corners. Those along columns last twice as long."""

import functools
import itertools

import numpy as np
from scipy import ndimage

SIZES = [6, 11, 21, 41, 81]
MEAN_LIVES = np.repeat([1.0, 2.0], [9, 8])[:, None]


@functools.cache
def ranked_cuts() -> list[np.ndarray]:
    """A minimal cut parts the nodes into two connected sides. Those that tend to fail soonest come first."""
    sides = (np.reshape([True, *inner, False], (3, 4)) for inner in itertools.product([True, False], repeat=10))
    sides = [side for side in sides if ndimage.label(side)[1] == ndimage.label(~side)[1] == 1]
    cuts = [np.flatnonzero(np.append(np.diff(side, axis=1), np.diff(side, axis=0))) for side in sides]
    pilot = MEAN_LIVES * np.random.default_rng(0).exponential(size=(17, 1000))
    return sorted(cuts, key=lambda cut: pilot[cut].max(axis=0).mean())


def sample(level: int, n: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    lives = MEAN_LIVES * rng.exponential(size=(17, n))
    failures = np.array([lives[cut].max(axis=0) for cut in ranked_cuts()[: SIZES[level]]])
    return failures.min(axis=0), failures[: SIZES[level - 1]].min(axis=0)
