"""The link between an estimator, which knows only means, and the statistic that a study asks for."""

import math
from abc import ABC, abstractmethod
from dataclasses import replace

import numpy as np

from mlmc_pkg.config.study import Study
from mlmc_pkg.numerics.compiled import Array
from mlmc_pkg.planning import rules
from mlmc_pkg.planning.estimators import ESTIMATORS
from mlmc_pkg.planning.estimators.hierarchy import strong_rate
from mlmc_pkg.planning.estimators.task import Fit, Plan, Stop, Task
from mlmc_pkg.planning.statistics.settling import settled_levels
from mlmc_pkg.sampling.functionals import PLAIN, Functional


class Statistic(ABC):
    """Its answers are ordered by the model's output, then by the statistic's point."""

    bounds = (-math.inf, math.inf)

    def __init__(self, study: Study) -> None:
        self.study, self.at = study, np.array(study.settings.statistic.at or [0.0])
        self.tasks: dict[Functional, Task] = {}
        self.task = self.tasks[PLAIN] = Task(study, PLAIN)
        self.columns: np.ndarray | None = None  # for each answer, the feature that it mainly rests on
        self.answer: Fit | None = None
        self.allowance = math.inf  # the CPU seconds that a goal allows for now
        self._span = (0, 0)  # the first level on which the outputs' law has settled, and the last that showed it
        self._strong_rate: float | None = None

    @abstractmethod
    def solve(self, target: Array | float) -> Plan[Fit]:
        """The answer to this root-mean-square error. With an infinite one, the pilot's answer."""

    def means(self, functional: Functional, tolerance: Array | float) -> Plan[Fit]:
        if functional not in self.tasks:
            self.tasks[functional] = Task(self.study, functional, *self._span, self._strong_rate)
        self.task = self.tasks[functional]
        self.task.tolerance = tolerance
        return ESTIMATORS[self.study.settings.estimator](self.task)

    def seconds(self) -> float:
        return sum(summary.seconds for task in self.tasks.values() for summary in task.seen.values())

    def latest(self) -> Fit | None:
        """The best answer so far, for a study that has to stop."""
        return self.answer

    def scale(self) -> Plan[tuple[Array, Array]]:
        """The outputs' mean and standard deviation, from levels on which they have settled.

        They are rounded, so that all machines build the same functional on them.
        """
        mean = (yield from self.means(PLAIN, math.inf)).value
        task, spread = self.task, self.task.spread()
        if not self.study.ladder:
            first, levels = yield from settled_levels(task)
            self._span = first, max(level.fine for level in levels)
            rates = np.concatenate([strong_rate(task, task.line(axis)) for axis in range(self.study.directions)])
            self._strong_rate = min(rates[np.isfinite(rates)].tolist(), default=None)
            if first > task.floor:
                outputs = [task.seen[level].fine for level in levels]
                mean = np.mean([output.mean for output in outputs], axis=0)
                spread = np.sqrt(np.max([output.variance for output in outputs], axis=0))
        unit = 2.0 ** np.floor(np.log2(np.where(spread > 0, spread, 1e-9 * abs(mean) + 1e-100)) - 5)
        return np.round(mean / unit) * unit, np.maximum(np.round(spread / unit), 32) * unit

    def excess(self, answer: Fit, target: Array | float) -> Array:
        """By answer, its error over the target."""
        ratios = answer.rmse / target
        return np.full(len(ratios), np.linalg.norm(ratios)) if self.study.settings.norm == 2 else ratios

    def tightened(self, fit: Fit, factors: Array) -> Array:
        """Tolerances that cut the error of each answer's feature by its factor, and leave the others free."""
        tolerance = np.full(len(fit.value), math.inf)
        errors = fit.rmse[self.columns]
        errors = np.full_like(errors, np.linalg.norm(errors)) if self.study.settings.norm == 2 else errors
        tolerance[self.columns] = np.where(errors > 0, errors, math.inf) / np.maximum(factors, 1e-3)
        return tolerance

    def refine(self, functional: Functional, target: Array | float, tolerance: Array | float = math.inf) -> Plan[Fit]:
        """Tighten the features' tolerances until `convert` meets the target."""
        stalls, before = 0, math.inf
        while True:
            try:
                fit = yield from self.means(functional, tolerance)
            except Stop:
                self.answer = self.convert(self.task.latest, target) if self.task.latest else self.answer
                raise
            self.answer = self.convert(fit, target)
            excess = self.excess(self.answer, target)
            if excess.max() <= 1:
                return self.answer
            stalls, before = stalls + (excess.max() > max(0.9 * before, 1.5)), excess.max()
            if stalls > 2:
                raise Stop(self.stalled)
            tolerance = self.next_tolerances(fit, excess / rules.AIM, target)

    stalled = "more samples do not lower the error of this statistic; loosen the tolerance."

    def next_tolerances(self, fit: Fit, excess: Array, target: Array | float) -> Array:
        """Errors that are far too large say little of what is needed, so they are cut in stages."""
        return self.tightened(fit, np.minimum(excess, rules.FAR_TO_GO**2))

    def convert(self, fit: Fit, target: Array | float) -> Fit:
        """From the means of the features to the answers. It sets `columns`."""
        raise NotImplementedError

    def select(self, fit: Fit) -> Fit:
        """The fit of each answer's feature."""
        k = self.columns
        parts = {level: part[k] for level, part in fit.parts.items()}
        return replace(
            fit, value=fit.value[k], variance=fit.variance[k], bias=fit.bias[k], freedom=fit.freedom[k], parts=parts
        )


class Mean(Statistic):
    def solve(self, target: Array | float) -> Plan[Fit]:
        return self.means(PLAIN, target)

    def latest(self) -> Fit | None:
        return self.task.latest
