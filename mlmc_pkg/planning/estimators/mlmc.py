"""Multilevel Monte Carlo (Giles, 2008): E[P_L] = sum over l of E[P_l - P_(l-1)].

Rather than adding one level at a time, each round extrapolates to the L with the least total cost,
and gives the variance all that the bias leaves of the mean square error.
"""

import numpy as np

from mlmc_pkg.numerics.compiled import Array
from mlmc_pkg.planning.estimators.allocation import Allocator, cautious, optimal
from mlmc_pkg.planning.estimators.hierarchy import Hierarchy, by_level
from mlmc_pkg.planning.estimators.ladder import ladder
from mlmc_pkg.planning.estimators.pilot import pilot, pilot_levels
from mlmc_pkg.planning.estimators.task import MOST_BIAS, Counts, Fit, Plan, Task


def mlmc(task: Task, allocate: Allocator = optimal, hierarchy: type[Hierarchy] = Hierarchy) -> Plan[Fit]:
    if task.study.ladder:
        return (yield from ladder(task, allocate))
    yield from pilot(task, pilot_levels(task))
    while True:
        levels = hierarchy(task)
        fit = levels.fit()
        if task.accepts(fit):
            fit.plain_cost = levels.plain_cost()
            return fit
        drew = yield from task.draw(*_next_round(task, levels, allocate))
        assert drew, "a round that misses the tolerance asks for more"


def _next_round(task: Task, levels: Hierarchy, allocate: Allocator) -> tuple[Counts, Counts, Counts]:
    """The samples to ask for, those that will surely be needed, and those that probably will."""

    def samples(top: int, budget: Array) -> Array:
        return allocate(task.scaled(levels.variances(top)), levels.costs(top), levels.have(top), budget)

    def plan(top: int) -> Array:
        return samples(top, 1 - np.minimum(levels.bias_share(top, optimistic), MOST_BIAS))

    # While many samples are still to come, they may yet show the bias to be smaller than it looks.
    surely = samples(levels.top, np.ones(1))
    optimistic = bool((surely > 4 * levels.have(levels.top)).any())
    best = levels.cheapest(lambda top, budget: float(samples(top, budget) @ levels.costs(top)), optimistic)

    if best is None and levels.bias_share(task.max_level, optimistic).max() <= MOST_BIAS:
        best = task.max_level
    if best is None:  # look at finer levels before spending more on these
        levels.check_convergence()
        return by_level(levels.have(levels.stride())), by_level(surely), by_level(plan(levels.stride()))

    top = min(best, levels.stride())
    wanted = plan(top) if top == best else samples(top, np.ones(1))
    asked = cautious(wanted, levels.have(top), levels.uncertainties(top))
    return by_level(asked), by_level(wanted), by_level(plan(best))
