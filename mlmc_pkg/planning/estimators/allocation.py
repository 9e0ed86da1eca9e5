"""How many samples each level gets. Variances are shaped (levels, outputs), in units of the tolerance."""

from collections.abc import Callable

import numpy as np

from mlmc_pkg.numerics.compiled import Array

Allocator = Callable[[Array, Array, Array, Array], Array]

AIM = 0.97
"""Aim a little below the tolerance, so that the next estimate of the variance seldom calls for another round."""


def optimal(variances: Array, costs: Array, have: Array, budget: Array) -> Array:
    """N_l = mu sqrt(V_l / C_l), or what level l has already, with the least mu that keeps within budget."""
    shares = variances / (AIM * budget)
    roots = np.sqrt(shares * costs[:, None])
    shape = (roots * roots.sum(axis=0)).max(axis=1) / costs  # enough for the most demanding output
    wanted = shape
    for _ in range(len(costs)):
        free = wanted > have
        if not free.any():
            break
        left = 1 - (shares[~free] / np.maximum(have[~free, None], 1)).sum(axis=0)
        wanted = shape * ((shares[free] / shape[free, None]).sum(axis=0) / np.maximum(left, 1e-12)).max()
        if (free == (wanted > have)).all():
            break
    return np.maximum(wanted, have)


def cautious(wanted: Array, have: Array, uncertainty: Array) -> Array:
    """Ask for less than a far larger `wanted`, the less the more uncertain its variance: a surplus cannot be undone."""
    if not (wanted > 4 * have)[have > 0].any():
        return wanted
    asked = wanted / (1.1 + 2 * np.minimum(uncertainty, 0.7))
    if (eventless := (uncertainty > 0.7) & (asked > 16 * have) & (have > 0)).any():  # variances from an event or two
        asked = np.where(eventless, 16 * have, asked / 4)
    return np.maximum(asked, have)
