"""A fixed ladder of fidelities. Its last level is the truth, so there is no bias.

Any chain of levels that ends in the truth telescopes, and costs (sum of sqrt(V C))^2 / eps^2.
The cheapest chain is thus a shortest path, which leaves out the levels that do not pay.
"""

import numpy as np

from mlmc_pkg.levels import ALONE, Level
from mlmc_pkg.planning.estimators.allocation import Allocator, cautious
from mlmc_pkg.planning.estimators.pilot import first_samples, pilot
from mlmc_pkg.planning.estimators.task import Fit, Plan, Task


def ladder(task: Task, allocate: Allocator) -> Plan[Fit]:
    rungs = task.study.ladder or 1
    yield from pilot(task, [Level.step(k) for k in range(rungs)])
    chain = [Level.step(k) for k in range(rungs)]
    while True:
        if np.isfinite(task.tolerance).any():
            chain = yield from _choose(task, rungs, chain)
        terms = [task.term(level) for level in chain]
        fit = Fit.sum_of(terms, 0.0)
        if task.accepts(fit):
            truth = task.scaled(task.seen[Level.step(rungs - 1)].fine.variance).max()
            fit.plain_cost = truth * task.cost(Level(rungs - 1, ALONE))
            return fit
        have = np.array([term.samples for term in terms], float)
        variances = task.scaled(np.array([term.variance for term in terms]))
        wanted = allocate(variances, np.array([task.cost(level) for level in chain]), have, np.ones(1))
        asked = cautious(wanted, have, np.array([term.uncertainty.max() for term in terms]))
        sampled = [term.level for term in terms]
        yield from task.draw(dict(zip(sampled, asked)), dict(zip(sampled, wanted)))


def _choose(task: Task, rungs: int, current: list[Level]) -> Plan[list[Level]]:
    """Try the pairs that could shorten the path by more than their pilot costs, until none is left."""
    pairs = [Level(f, c) for f in range(rungs) for c in range(ALONE, f) if c == ALONE or task.study.model.couples(f, c)]
    while True:
        known = {level: _length(task, level) for level in pairs if task.sampled_as(level) in task.seen}
        # Samples already paid for favour the current chain.
        chain, _ = _shortest({level: x * (0.9 if level in current else 1) for level, x in known.items()}, rungs)
        length = sum(known[level] for level in chain)
        bounds = {level: known[level] if level in known else _least_length(task, level) for level in pairs}
        promising, least = _shortest(bounds, rungs)
        untried = {level: first_samples(task, level) for level in promising if level not in known}
        trial = sum(n * task.cost(level) for level, n in untried.items())
        if not untried or least > 0.95 * length or length**2 - least**2 < 2 * trial:
            return chain
        yield from task.draw(untried)


def _length(task: Task, level: Level) -> float:
    return float(np.sqrt(task.scaled(task.term(level).variance).max() * task.cost(level)))


def _least_length(task: Task, level: Level) -> float:
    """An optimistic length for a pair that has not been sampled, from the triangle inequality."""
    if level.coarse == ALONE:
        deviation = np.sqrt(task.scaled(task.seen[Level.step(level.fine)].fine.variance).max())
    else:
        steps = [task.seen[Level.step(k)].correction.variance for k in range(level.coarse + 1, level.fine + 1)]
        deviations = [np.sqrt(task.scaled(variance).max()) for variance in steps]
        deviation = max(2 * max(deviations) - sum(deviations), 0.1 * min(deviations))
        # Skipping more levels seldom brings the ends closer.
        tried = [
            other for other in task.seen if other.fine == level.fine and level.coarse < other.coarse < level.fine - 1
        ]
        deviation = max([deviation, *(np.sqrt(task.scaled(task.seen[o].correction.variance).max()) for o in tried)])
    return float(deviation * np.sqrt(task.cost(level)))


def _shortest(lengths: dict[Level, float], rungs: int) -> tuple[list[Level], float]:
    best: dict[int, tuple[float, list[Level]]] = {ALONE: (0.0, [])}
    for fine in range(rungs):
        ways = [(best[to.coarse], to, x) for to, x in lengths.items() if to.fine == fine]
        best[fine] = min((total + x, [*chain, to]) for (total, chain), to, x in ways)
    return best[rungs - 1][1], best[rungs - 1][0]
