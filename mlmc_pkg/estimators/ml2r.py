"""Multilevel Richardson-Romberg extrapolation (Lemaire and Pages, 2017).

If E[P_l] - E[P] is a series in 2^(-alpha l), weights v_l on the corrections cancel its first L terms,
so far fewer levels are needed. The bias is judged by how much the last levels moved the extrapolated value.
"""

import numpy as np

from mlmc_pkg.compiled import Array
from mlmc_pkg.estimators.allocation import cautious, optimal
from mlmc_pkg.estimators.decay import SLOWEST, Decay, fitted_rate
from mlmc_pkg.estimators.hierarchy import Hierarchy, by_level
from mlmc_pkg.estimators.pilot import pilot, pilot_levels
from mlmc_pkg.estimators.task import MOST_BIAS, Fit, Plan, Task


def weights(top: int, alpha: float) -> Array:
    """v_0 to v_L: the tail sums of the Lagrange weights that extrapolate from 2^(-alpha l) to zero."""
    nodes = 2.0 ** (-alpha * np.arange(top + 1))
    others = [np.delete(nodes, k) for k in range(top + 1)]
    lagrange = np.array([np.prod(rest / (rest - node)) for node, rest in zip(nodes, others)])
    return np.r_[1.0, np.cumsum(lagrange[::-1])[::-1][1:]]


def ml2r(task: Task) -> Plan[Fit]:
    yield from pilot(task, pilot_levels(task, extra=False))
    while True:
        levels = Hierarchy(task)
        top, alpha = levels.top, task.study.rates.alpha or _fitted_alpha(levels)
        plain, levels.decay = levels.plain_cost(), _remainder(levels, alpha)
        fit = Fit.sum_of(levels.terms, levels.decay.bias(), weights(top, alpha))
        fit.plain_cost = plain
        if task.accepts(fit):
            return fit

        # Sample first, since noise looks like bias. Add a level if the bias is clear or outlasts that.
        clear, share = levels.bias_share(top, hopeful=True), levels.bias_share(top)
        settled = task.scaled(fit.variance).max() < 1 - MOST_BIAS
        if clear.max() > MOST_BIAS or (settled and share.max() > MOST_BIAS):
            levels.check_hope()
            top, share = top + 1, 0 * share
        variances = task.scaled(levels.variances(top) * weights(top, alpha)[:, None] ** 2)
        have, costs = levels.have(top), levels.costs(top)
        wanted = surely = optimal(variances, costs, have, np.ones(1))
        if top > levels.top:
            asked = have
        else:
            if not (surely > 2 * have).any():
                wanted = optimal(variances, costs, have, 1 - np.minimum(share, MOST_BIAS))
            asked = cautious(wanted, have, levels.doubts(top))
        drew = yield from task.draw(by_level(asked), by_level(wanted))
        assert drew, "a round that misses the tolerance asks for more"


def _fitted_alpha(levels: Hierarchy) -> float:
    """Weak orders are multiples of one half."""
    sizes = abs(levels.means[1:][-3:])
    rates = fitted_rate(sizes * (sizes > 3 * levels.errors[1:][-3:]), levels.errors[1:][-3:])[0]
    return 1.0 if np.isnan(rates).all() else float(np.clip(np.round(2 * np.nanmedian(rates)) / 2, 0.5, 4.0))


def _remainder(levels: Hierarchy, alpha: float) -> Decay:
    """Where the series holds, each move of the extrapolated value is at most 2^-alpha of the one before."""
    padded = [
        np.pad(weights(max(levels.top - back, 0), alpha), (0, min(back, levels.top))) for back in (2, 1, 0)
    ]
    moves = np.diff(padded, axis=0)
    sizes, errors = abs(moves @ levels.means), np.sqrt(moves**2 @ levels.errors**2)
    low, high = np.maximum(sizes - 2 * errors, 0), sizes + 2 * errors
    ratio = np.where(low[1] * 2**alpha > high[0], high[0] / np.where(low[1] > 0, low[1], 1), 2**alpha)
    ratio = np.maximum(ratio, SLOWEST)
    guard = low[0] / ratio**3  # against a last move that is small by chance
    return Decay(np.maximum(sizes[1], guard), np.maximum(low[1], guard), ratio)
