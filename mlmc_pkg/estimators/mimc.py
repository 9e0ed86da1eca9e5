"""Multi-index Monte Carlo (Haji-Ali, Nobile and Tempone, 2016): E[P] = sum over all indices of mixed differences.

The sum is cut to a downward-closed set. What lies outside is extrapolated along each direction,
which gives the bias and ranks the indices that could be added.
"""

import itertools
import math

import numpy as np

from mlmc_pkg.compiled import Array
from mlmc_pkg.estimators.allocation import cautious, optimal
from mlmc_pkg.estimators.decay import decay, fitted_rate
from mlmc_pkg.estimators.hierarchy import BIAS_SHARE
from mlmc_pkg.estimators.pilot import first_samples, pilot
from mlmc_pkg.estimators.task import MOST_BIAS, Fit, Plan, Stop, Task
from mlmc_pkg.levels import Index, Level

REACH = 3
"""The most steps by which one round extends the set in any direction."""


def mimc(task: Task) -> Plan[Fit]:
    yield from pilot(task, [Level.at(index) for index in _pilot_set(task)])
    while True:
        box = _Box(task)
        fit = Fit.sum_of(list(box.terms.values()), box.bias([]))
        if task.accepts(fit):
            finest = Level.at(tuple(np.max(list(box.terms), axis=0).tolist()))
            fit.plain_cost = task.scaled(task.spread() ** 2).max() * box.costs[finest.multi]
            return fit

        # Grow the set, a shell at a time, for as long as that lowers the total cost.
        hopeful = bool((box.samples([], np.ones(1)) > 4 * box.have([])).any())
        added, least, enough = [], math.inf, False
        for shells in itertools.accumulate(_shells(task, box), initial=[]):
            share = task.scaled(box.bias(shells) ** 2)
            if share.max() > (MOST_BIAS if shells == [] else BIAS_SHARE):
                added = shells
                continue
            work = box.samples(shells, 1 - share) @ box.costs[_places([*box.terms, *shells])]
            if work >= least:
                break
            added, least, enough = shells, work, True
        if not enough and not (hopeful and box.ratios.min() > 1.2):
            box.check_hope(bool(added))
        share = np.minimum(task.scaled(box.bias(added) ** 2), MOST_BIAS) * enough
        wanted, have = box.samples(added, 1 - share), box.have(added)
        asked = cautious(wanted, have, np.full(len(have), 0.25)) if enough or not added else have
        levels = [Level.at(index) for index in [*box.terms, *added]]
        drew = yield from task.draw(dict(zip(levels, asked)), dict(zip(levels, wanted)))
        assert drew, "a round that misses the tolerance asks for more"


def _pilot_set(task: Task) -> list[Index]:
    """Enough of each axis to fit its rates, and the unit cube, whose corners cannot be extrapolated."""
    top, kind, d = min(3, task.max_level), task.study.spec.index_set, task.study.directions
    if kind == "full_tensor":
        return list(itertools.product(range(top + 1), repeat=d))
    cube = itertools.product(range(max(top, d) + 1), repeat=d)
    if kind == "total_degree":
        return [i for i in cube if sum(i) <= max(top, d) and max(i) <= task.max_level]
    return [i for i in cube if max(i) <= 1 or max(i) == sum(i) <= top]


def _places(indices: list[Index]) -> tuple[np.ndarray, ...]:
    return tuple(np.array(indices).T)


def _shells(task: Task, box: "_Box") -> list[list[Index]]:
    """The indices within reach of the set, in groups, in the order in which they would join it."""
    inside, kind = set(box.terms), task.study.spec.index_set
    tops = np.max(list(inside), axis=0)
    outside = [i for i in np.ndindex(*np.minimum(tops + REACH, task.max_level) + 1) if i not in inside]
    if kind != "adaptive":
        degree = sum if kind == "total_degree" else max
        limit = max(map(degree, inside)) + REACH
        groups = itertools.groupby(sorted((i for i in outside if degree(i) <= limit), key=degree), degree)
        return [list(group) for _, group in groups]
    # The profit of an index is the bias that it removes for the work that it adds.
    roots = np.sqrt(task.scaled(box.variances).max(axis=-1) * box.costs)
    work = np.maximum(roots * roots[_places(list(inside))].sum(), box.have([]).min() * box.costs)
    profit = np.sqrt(task.scaled(box.sizes**2).max(axis=-1)) / work
    profit[_places(list(inside))] = np.inf
    for axis in range(profit.ndim):
        profit = np.minimum.accumulate(profit, axis=axis)  # an index never comes before its parents
    order = sorted(outside, key=lambda i: (-profit[i], sum(i)))
    # An index at the edge of the box may have better ones beyond it, so the round ends with it.
    edge = next((k for k, i in enumerate(order) if (np.array(i) == tops + REACH).any()), len(order))
    return [[index] for index in order[: edge + 1]]


class _Box:
    """Size of the mean, variance and cost for each index in a box round the set: measured, or else predicted."""

    def __init__(self, task: Task) -> None:
        self.task = task
        self.terms = {level.multi: task.term(level) for level in sorted(task.seen)}
        self.tops = np.max(list(self.terms), axis=0)
        shape = tuple(self.tops + REACH + 2)
        self.ratios, shrink, growth = (np.array(rates) for rates in zip(*map(self._axis, range(len(shape)))))
        self.sizes, self.variances = np.zeros((2, *shape, self.ratios.shape[1]))
        self.costs = np.zeros(shape)
        for index in np.ndindex(shape):
            # Index 0 is no difference, so it says nothing of the size of index 1.
            parents = [(d, (*index[:d], i - 1, *index[d + 1 :])) for d, i in enumerate(index) if i > 1]
            if parents:
                self.sizes[index] = np.max([self.sizes[p] / self.ratios[d] for d, p in parents], axis=0)
                self.variances[index] = np.max([self.variances[p] / shrink[d] for d, p in parents], axis=0)
                self.costs[index] = max(self.costs[p] * growth[d] for d, p in parents)
            if index in self.terms or not task.timed:
                self.costs[index] = task.cost(Level.at(index))
            if term := self.terms.get(index):
                self.variances[index], error = term.variance, np.sqrt(term.variance / term.samples)
                guess = self.sizes[index] if parents else abs(term.mean) + error / 2
                # Keep the prediction where the measurement allows it, and much of it across a zero.
                size = np.clip(guess, abs(term.mean) - error, abs(term.mean) + error)
                self.sizes[index] = np.maximum(size, guess / 3)
        self.weights = np.ones_like(self.sizes)  # the box's last layer stands for all that lie beyond it
        for d, ratio in enumerate(self.ratios):
            np.moveaxis(self.weights, d, 0)[-1] *= ratio / (ratio - 1)
        self.weights[_places(list(self.terms))] = 0

    def _axis(self, d: int) -> tuple[Array, Array, float]:
        """The ratios of the mean, the variance and the cost from one index to the next."""
        line = [t for i, t in self.terms.items() if i[d] == sum(i)]
        means, variances = np.array([t.mean for t in line[1:]]), np.array([t.variance for t in line[1:]])
        errors = np.sqrt([t.variance / t.samples for t in line[1:]]) + 1e-15 * abs(line[0].mean)
        ratio = decay(means, errors, variances, self.task.study.spec.rates.alpha).ratio
        beta = np.nan_to_num(fitted_rate(variances[-4:], 0 * variances[-4:])[0], nan=1.0)
        growth = max(self.task.cost(line[-1].level) / self.task.cost(line[-2].level), 1.5)
        return ratio, 2.0 ** np.clip(beta, 0, 8), growth

    def bias(self, added: list[Index]) -> Array:
        total = (self.weights * self.sizes).reshape(-1, self.sizes.shape[-1]).sum(axis=0)
        return np.maximum(total - sum(self.sizes[index] for index in added), 0.0)

    def have(self, added: list[Index]) -> Array:
        first = [first_samples(self.task, Level.at(index)) for index in added]
        return np.array([term.samples for term in self.terms.values()] + first, float)

    def samples(self, added: list[Index], budget: Array) -> Array:
        places = _places([*self.terms, *added])
        return optimal(self.task.scaled(self.variances[places]), self.costs[places], self.have(added), budget)

    def check_hope(self, can_grow: bool) -> None:
        worst = np.argmax(self.bias([]) / self.task.tolerance)
        for d, (ratio, top) in enumerate(zip(self.ratios[:, worst], self.tops)):
            if ratio < 1.2 and top >= 7:
                raise Stop(f"the corrections do not shrink along index {d}; check that the model converges.")
        if not can_grow:
            raise Stop(
                "the bias at `max_level` is too large for the tolerance; raise it, or loosen the tolerance."
            )
