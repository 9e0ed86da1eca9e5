"""Runs a study's estimators over a store until they need a block that is not there.

An estimator sees only the blocks that it asked for, so a new Planner on the same store retraces its steps.
"""

import math
import os
from collections.abc import Iterable, Mapping

import numpy as np

from mlmc_pkg.config.study import Study
from mlmc_pkg.levels import Level
from mlmc_pkg.models.external.base import External
from mlmc_pkg.numerics.moments import Summary
from mlmc_pkg.planning.estimators.task import Counts, Fit, Request, Stop
from mlmc_pkg.planning.goals import Goal, OverBudget, goals
from mlmc_pkg.planning.statistics import STATISTICS
from mlmc_pkg.sampling.drawing import Failure, Order
from mlmc_pkg.sampling.functionals import PLAIN, View
from mlmc_pkg.sampling.store import Source, Store
from mlmc_pkg.text import duration

Needs = dict[tuple[Source, View], int]
"""The number of blocks wanted of each tape."""


class Pursuit:
    """The way to one goal. It is over when `request` is None; `cause` then tells why it failed, if it did."""

    def __init__(self, study: Study, goal: Goal) -> None:
        self.goal, self.statistic = goal, STATISTICS[study.spec.statistic.kind](study)
        self.fit: Fit | None = None
        self.cause, self.rounds = "", 1
        self._plan = goal.pursue(self.statistic)
        self.request: Request | None = next(self._plan)

    @property
    def in_pilot(self) -> bool:
        return self.statistic.task.in_pilot and self.rounds == 1

    def resume(self, reply: dict[Level, Summary] | Exception) -> None:
        try:
            if isinstance(reply, Exception):
                self.request = self._plan.throw(reply)
            else:
                self.rounds += not self.in_pilot
                self.request = self._plan.send(reply)
        except StopIteration as end:
            self.fit, self.request = end.value, None
        except Stop as stop:
            self.fit, self.request, self.cause = self.statistic.latest(), None, str(stop)

    def drawn(self) -> dict[Level, Summary]:
        """The longest run of samples of each level, over all views."""
        every = [item for task in self.statistic.tasks.values() for item in task.seen.items()]
        return dict(sorted(every, key=lambda item: item[1].samples))


class Planner:
    def __init__(self, study: Study, store: Store) -> None:
        self.study, self.store = study, store
        self.is_external = isinstance(study.model, External)
        self.pursuits = [Pursuit(study, goal) for goal in goals(study)]

    def advance(self, failures: Iterable[Failure] = (), pilot_only: bool = False) -> Needs:
        """Go as far as the store allows, and return what it lacks: nothing, once the study is over."""
        needs: Needs = {}
        for pursuit in self.pursuits:
            for tape, blocks in self._advance(pursuit, pilot_only).items():
                needs[tape] = max(blocks, needs.get(tape, 0))
        for failure in failures:
            if any(source == failure.source and blocks > failure.block for (source, _), blocks in needs.items()):
                self.abandon(str(failure))
                return {}
        return needs

    def abandon(self, cause: str) -> None:
        """An estimate from the samples that happened not to fail would be biased, so none is given."""
        for pursuit in self.pursuits:
            if pursuit.request:
                pursuit.request, pursuit.cause = None, cause

    def _advance(self, pursuit: Pursuit, pilot_only: bool) -> Needs:
        while request := pursuit.request:
            if pilot_only and not pursuit.in_pilot:
                return self._poorly_timed(pursuit)
            budget = self.study.spec.budget
            past_pilot = math.isfinite(np.min(pursuit.statistic.task.tolerance))
            if budget and past_pilot and self._own_forecast(pursuit, request) > budget:
                pursuit.resume(OverBudget())
                continue
            blocks = {self._source(level): self._blocks(level, n) for level, n in request.samples.items()}
            lacking = {(s, request.view): n for s, n in blocks.items() if not self.store.tape(s, request.view).holds(n)}
            if not lacking:
                pursuit.resume({s.level: self.store.tape(s, request.view).summary(n) for s, n in blocks.items()})
            elif cause := self._too_large(request):
                pursuit.resume(Stop(cause))
            elif not budget and self.seconds(request.at_least) > 3600 * self.study.spec.max_cpu_hours:
                if timing := self._poorly_timed(pursuit):
                    return timing
                pursuit.resume(Stop(self._too_long(request)))
            else:
                return lacking
        return {}

    def _source(self, level: Level) -> Source:
        return Source(self.study.points, level)

    def _blocks(self, level: Level, samples: int) -> int:
        return self.study.edges(self._source(level)).covering(samples)

    def _poorly_timed(self, pursuit: Pursuit) -> Needs:
        """Tiny blocks overstate the time per sample. Where it costs little, time larger ones before a forecast."""
        needs: Needs = {}
        for level in pursuit.drawn():
            tape = self.store.tape(self._source(level), PLAIN)
            summary = tape.summary(tape.prefix())
            if summary.seconds < 0.03:
                needs[self._source(level), PLAIN] = self._blocks(level, 4 * summary.samples)
        return needs

    def measured(self, source: Source) -> bool:
        return self.store.tape(source, PLAIN).holds(1)

    def pace(self, source: Source) -> float | None:
        """Seconds per sample, from the largest stored blocks of this level, or else of the nearest."""
        if self.measured(source):
            return self.store.tape(source, PLAIN).pace()
        level, task = source.level, self.pursuits[-1].statistic.task
        timed = [other for other, _ in list(self.store.tapes) if self.measured(other)]
        if not timed:
            return None
        near = min(timed, key=lambda other: (abs(other.level.fine - level.fine), -other.level.fine))
        further = level.fine - near.level.fine
        ratio = task.growth() ** further if task.timed else task.cost(level) / task.cost(near.level)
        return self.store.tape(near, PLAIN).pace() * ratio

    def seconds(self, samples: Counts) -> float:
        """The forecast CPU time of these samples, drawn or not."""
        return sum(n * (self.pace(self._source(level)) or 0.0) for level, n in samples.items())

    def _own_forecast(self, pursuit: Pursuit, request: Request) -> float:
        """The time spent after this request, judged only by what the pursuit has seen, so that it replays."""
        task = pursuit.statistic.task
        total = sum(s.seconds for other in pursuit.statistic.tasks.values() for s in other.seen.values())
        drawn = pursuit.drawn()
        for level, n in request.samples.items():
            near = level if level in drawn else max(drawn)
            more = self.study.edges(self._source(level)).start(self._blocks(level, n)) - task.samples(level)
            total += more * drawn[near].pace * task.cost(level) / task.cost(near)
        return total

    def _too_large(self, request: Request) -> str:
        given = self.study.spec.resources.mem_mb
        available = given * 2**20 if given else os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
        for level in request.samples:
            if (size := self.study.model.memory(level)) > available:
                return (
                    f"one sample on level {level} needs {size / 2**30:,.1f} GB, of {available / 2**30:,.1f}. "
                    "Loosen the tolerance, or set `resources: {mem_mb: ...}` to what a cluster node has."
                )
        return ""

    def _too_long(self, request: Request) -> str:
        forecast = max(self.seconds(request.outlook), self.seconds(request.at_least))
        return (
            f"the forecast is {duration(forecast)} of CPU time, on levels up to {max(request.outlook)}, and "
            f"`max_cpu_hours` is {self.study.spec.max_cpu_hours:g}. Loosen the tolerance, or raise `max_cpu_hours`."
        )

    def status(self) -> tuple[str, float]:
        """A line on the tightest goal still pursued, and the forecast CPU seconds that it has left."""
        pursuit = next((p for p in reversed(self.pursuits) if p.request), None)
        if pursuit is None or pursuit.request is None:
            return "", 0.0
        drawn = {level: summary.samples for level, summary in pursuit.drawn().items()}
        samples = dict(sorted((drawn | pursuit.request.samples).items()))
        final = {**samples, **{k: max(n, samples.get(k, 0)) for k, n in pursuit.request.outlook.items()}}
        left = self.seconds({level: n - drawn.get(level, 0) for level, n in final.items()})
        fit = pursuit.statistic.latest()
        stage = "pilot" if pursuit.in_pilot else f"round {pursuit.rounds + 1}"
        error = f", error {fit.rmse.max():.2g}" if fit else ""
        goal = f" of {pursuit.goal.label:g}" if fit and self.study.spec.tolerance else ""
        counts = " ".join(f"{n:.2g}" if n >= 10_000 else str(n) for n in samples.values()).replace("e+0", "e")
        return f"{stage}{error}{goal}, L = {max(samples).fine}, N = {counts}", left


def orders(store: Store, needs: Mapping[tuple[Source, View], int]) -> list[Order]:
    """Each run of missing blocks, once, however many views and studies want it."""
    views: dict[Source, dict[View, int]] = {}
    for (source, view), blocks in needs.items():
        views.setdefault(source, {})[view] = blocks
    found = []
    for source, wanted in views.items():
        missing = np.unique([b for view, blocks in wanted.items() for b in store.tape(source, view).missing(blocks)])
        runs = np.split(missing, np.flatnonzero(np.diff(missing) > 1) + 1)
        found += [Order(source, range(run[0], run[-1] + 1), wanted) for run in runs if run.size]
    return found
