"""How many samples each level gets. Variances are shaped (levels, outputs), in units of the tolerance."""

from collections.abc import Callable, Sequence

import numpy as np

from mlmc_pkg.levels import Level
from mlmc_pkg.numerics.compiled import Array
from mlmc_pkg.planning import rules

Allocator = Callable[[Array, Array, Array, Array, Sequence[Level]], Array]


def optimal(variances: Array, costs: Array, have: Array, budget: Array, levels: Sequence[Level] = ()) -> Array:
    """N_l = mu sqrt(V_l / C_l), or what level l has already, with the least mu that keeps within budget."""
    shares = variances / (rules.AIM * budget)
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
    if not far_to_go(wanted, have):
        return wanted
    asked = wanted / (1.1 + rules.CLEAR * np.minimum(uncertainty, rules.EVENTLESS))
    if (eventless := (uncertainty > rules.EVENTLESS) & (asked > rules.FAR_TO_GO**2 * have) & (have > 0)).any():
        asked = np.where(eventless, rules.FAR_TO_GO**2 * have, asked / rules.FAR_TO_GO)
    return np.maximum(asked, have)


def far_to_go(wanted: Array, have: Array) -> bool:
    return bool((wanted > rules.FAR_TO_GO * have)[have > 0].any())
