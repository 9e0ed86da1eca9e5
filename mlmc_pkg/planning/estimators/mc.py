"""Plain Monte Carlo on one level, fine enough for the tolerance. A few coupled samples measure its bias."""

import numpy as np

from mlmc_pkg.levels import ALONE, Level
from mlmc_pkg.planning.estimators.allocation import AIM, cautious
from mlmc_pkg.planning.estimators.hierarchy import Hierarchy, by_level
from mlmc_pkg.planning.estimators.pilot import first_samples, pilot, pilot_levels
from mlmc_pkg.planning.estimators.task import MOST_BIAS, Fit, Plan, Task


def mc(task: Task) -> Plan[Fit]:
    if task.study.ladder:
        yield from pilot(task, [task.sampled_as(Level(task.study.ladder - 1, ALONE))])
    else:
        yield from pilot(task, pilot_levels(task, extra=False))
    while True:
        levels = None if task.study.ladder else (yield from _fine_enough(task))
        level = Level(levels.top if levels else (task.study.ladder or 1) - 1, ALONE)
        yield from task.draw({task.sampled_as(level): first_samples(task, level)})
        term = task.term(level)
        fit = Fit.sum_of([term], levels.decay.bias() if levels else 0.0)
        wanted = (task.scaled(term.variance) / (1 - np.minimum(task.scaled(fit.bias**2), MOST_BIAS))).max()
        fit.plain_cost = wanted * task.cost(level)
        if task.accepts(fit):
            return fit
        asked = cautious(np.array([wanted / AIM]), np.array([term.samples]), term.uncertainty.max(keepdims=True))
        yield from task.draw({term.level: asked[0]}, {term.level: wanted})


def _fine_enough(task: Task) -> Plan[Hierarchy]:
    """Add levels until the last is the one on which plain sampling costs least."""
    while True:
        levels = Hierarchy(task)
        if task.in_pilot:
            task.accepts(levels.fit())
        bias = levels.bias_share(levels.top).max()
        if bias <= MOST_BIAS and task.samples(task.sampled_as(Level(levels.top, ALONE))) > levels.have(levels.top)[0]:
            return levels  # too much has been spent here to move on
        best = levels.cheapest(lambda top, budget: task.cost(Level(top, ALONE)) / budget.min(), optimistic=False)
        if best == levels.top:
            return levels
        samples = task.scaled(task.spread() ** 2).max()
        forecasts = [{task.sampled_as(Level(top, ALONE)): samples} for top in (levels.top, best or levels.top)]

        # Noise in the last corrections looks like bias, and is far cheaper to remove than a level is to add.
        sizes = np.maximum(levels.decay.size**2, 0.1 * np.square(task.tolerance))
        resolved = np.minimum(25 * (levels.variances(levels.top) / sizes).max(axis=1), 64 * levels.have(levels.top))
        resolved[: max(levels.top - 1, 1)] = 0
        if (resolved > 2 * levels.have(levels.top)).any():
            yield from task.draw(by_level(resolved), *forecasts)
            continue
        levels.check_convergence()
        yield from task.draw(by_level(levels.have(min(best or task.max_level, levels.stride()))), *forecasts)
