"""Levels 0 to L of an endless hierarchy, and what they predict of the finer ones."""

import math
from collections.abc import Callable

import numpy as np

from mlmc_pkg.levels import ALONE, Level
from mlmc_pkg.numerics.compiled import Array
from mlmc_pkg.planning.estimators.decay import Decay, decay, fitted_rate
from mlmc_pkg.planning.estimators.pilot import first_samples
from mlmc_pkg.planning.estimators.task import Counts, Fit, Stop, Task
from mlmc_pkg.sampling.functionals import PLAIN

BIAS_SHARE = 0.5
"""The most of the mean square error that a plan leaves to the bias."""


class Hierarchy:
    def __init__(self, task: Task, top: int | None = None) -> None:
        self.task = task
        self._costs: list[float] = []
        self.top = top or 0
        while top is None and Level.step(self.top + 1) in task.seen:
            self.top += 1
        self.terms = [task.term(Level.step(k)) for k in range(self.top + 1)]
        summaries = [task.seen[term.level] for term in self.terms]
        plain = np.array([summary.correction.variance for summary in summaries])
        uncertainties = np.array([term.uncertainty for term in self.terms])
        fitted, error = np.nan_to_num(fitted_rate(plain[1:][-4:], (plain * uncertainties)[1:][-4:]), nan=1.0)
        self.fitted_beta, self.beta_error = np.clip(fitted, 0.0, 8.0), error
        # New levels are hoped to vary little: too few samples cost a round, but too many cannot be undone.
        latest = np.nan_to_num(fitted_rate(plain[1:][-2:], 0 * plain[1:][-2:])[0])
        declared = task.study.rates.beta if task.functional == PLAIN else None
        self.beta = np.clip(np.maximum(fitted, declared or np.minimum(latest, fitted + 0.5)), 0.0, declared or 8.0)
        if not task.quasi:
            self._floor_variances()
        self.means = np.array([term.mean for term in self.terms])
        rounding = 1e-15 * np.max([abs(summary.fine.mean) for summary in summaries], axis=0)
        self.errors = np.sqrt([term.variance / term.samples for term in self.terms]) + rounding
        # The mean of a difference of indicators is bounded by its variance, not just by the root of that.
        bounds = plain[1:] ** 2 if task.functional.kind == "below" else plain[1:]
        self.decay: Decay = decay(self.means[1:], self.errors[1:], bounds, task.study.rates.alpha)

    def _floor_variances(self) -> None:
        """A variance that rests on a few samples or events may not fall far below the trend."""
        for k in range(2, self.top + 1):
            term = self.terms[k]
            trend = 0.5 * self.terms[k - 1].variance * 2.0**-self.beta
            self.terms[k] = term._replace(variance=np.maximum(term.variance, trend * (term.uncertainty > 0.3)))

    def fit(self) -> Fit:
        return Fit.sum_of(self.terms, self.decay.bias())

    def variances(self, top: int) -> Array:
        """Of levels 0 to `top`, as are the three arrays below."""
        further = np.arange(1, top - self.top + 1)[:, None]
        return np.vstack([[t.variance for t in self.terms], self.terms[-1].variance * 2.0 ** (-self.beta * further)])

    def costs(self, top: int) -> Array:
        self._costs += [self.task.cost(Level.step(k)) for k in range(len(self._costs), top + 1)]
        return np.array(self._costs[: top + 1])

    def have(self, top: int) -> Array:
        """A level that is added comes with its first samples."""
        added = [first_samples(self.task, Level.step(k)) for k in range(self.top + 1, top + 1)]
        return np.array([term.samples for term in self.terms] + added, float)

    def uncertainties(self, top: int) -> Array:
        worst = [np.argmax(term.variance / self.task.tolerance / self.task.tolerance) for term in self.terms]
        return np.array([term.uncertainty[k] for term, k in zip(self.terms, worst)] + [0.25] * (top - self.top))

    def bias_share(self, top: int, optimistic: bool = False) -> Array:
        return self.task.scaled(self.decay.bias(top - self.top, optimistic) ** 2)

    def cheapest(self, work: Callable[[int, Array], float], optimistic: bool) -> int | None:
        """The finest level with the least `work(level, variance budget)`, if any has a small enough bias."""
        best, least = None, math.inf
        for top in range(self.top, self.task.max_level + 1):
            if (share := self.bias_share(top, optimistic)).max() <= BIAS_SHARE:
                if (total := work(top, 1 - share)) >= least:
                    break
                best, least = top, total
        return best

    def stride(self) -> int:
        """The finest level to add in one round. A rate is followed further if it is declared and holds."""
        alpha = self.task.study.rates.alpha
        worst = np.argmax(self.decay.bias() / self.task.tolerance)
        trusted = alpha and self.decay.ratio[worst] > 2 ** (0.75 * alpha)
        levels = math.log(1024 if trusted else 8) / math.log(max(self.task.growth(), 2.0))
        return min(self.top + max(round(levels), 1), self.task.max_level)

    def check_convergence(self) -> None:
        """Called when the bias calls for finer levels."""
        worst = np.argmax(self.decay.bias() / self.task.tolerance)
        ratio, bias = self.decay.ratio[worst], self.decay.bias()[worst]
        if ratio < 1.2 and (self.top >= 7 or self.top == self.task.max_level):
            raise Stop(
                f"the corrections do not shrink, or hardly (by a factor of {ratio:.2f} on level {self.top}), so the "
                "bias cannot be bounded. Check that the model converges as the level rises."
            )
        if self.top == self.task.max_level:
            raise Stop(
                f"the bias on level {self.top} is about {bias:.2g}, too large for the tolerance. "
                "Raise `max_level`, or loosen the tolerance."
            )

    def plain_cost(self) -> float:
        """The cost of plain Monte Carlo to the same tolerance, on the level that suits it best."""
        variance, least = self.task.scaled(self.task.seen[Level.step(self.top)].fine.variance), math.inf
        # The margins that keep our own error bar safe would flatter us here, so they are taken off.
        size = np.minimum(self.decay.least, abs(self.means[-1]) + self.errors[-1])
        tail = Decay(size, size, self.decay.ratio ** (1 / 0.9))
        for level in range(self.top + 30):
            bias = tail.bias(max(level - self.top, 0)) + abs(self.means[level + 1 :].sum(axis=0))
            if (share := self.task.scaled(bias**2)).max() < 0.9:
                if (cost := (variance / (1 - share)).max() * self.task.cost(Level(level, ALONE))) >= least:
                    break
                least = cost
        return float(least)


def by_level(counts: Array) -> Counts:
    return {Level.step(k): n for k, n in enumerate(counts.tolist())}
