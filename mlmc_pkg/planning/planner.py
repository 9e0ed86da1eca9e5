"""Runs a study's estimators over a store until they need a block that is not there.

An estimator sees only the blocks that it asked for, so a new Planner on the same store retraces its steps.
"""

import math
import os
from collections.abc import Iterable, Mapping
from typing import cast

import numpy as np

from mlmc_pkg.config.study import Study
from mlmc_pkg.levels import Level, SampleSequence
from mlmc_pkg.notes import Note
from mlmc_pkg.numerics.moments import Summary
from mlmc_pkg.planning.estimators.task import Counts, Fit, Request, Stop
from mlmc_pkg.planning.goals import Goal, OverBudget, goals
from mlmc_pkg.planning.statistics import STATISTICS
from mlmc_pkg.sampling.drawing import BlockRange, Failure
from mlmc_pkg.sampling.functionals import PLAIN, Functional
from mlmc_pkg.sampling.store import Store
from mlmc_pkg.text import duration

Needs = dict[tuple[SampleSequence, Functional], int]
"""The number of blocks wanted of each functional of each sequence."""


class Estimation:
    """An estimator at work on one goal. It is over when `request` is None; `cause` then tells of any failure."""

    def __init__(self, study: Study, goal: Goal) -> None:
        self.goal, self.statistic = goal, STATISTICS[study.settings.statistic.kind](study)
        self.fit: Fit | None = None
        self.cause, self.rounds = "", 1
        self._plan = goal.solve(self.statistic)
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
        """The longest run of samples of each level, over all functionals."""
        every = [item for task in self.statistic.tasks.values() for item in task.seen.items()]
        return dict(sorted(every, key=lambda item: item[1].samples))


class Planner:
    def __init__(self, study: Study, store: Store) -> None:
        self.study, self.store = study, store
        self.estimations = [Estimation(study, goal) for goal in goals(study)]
        self._first = cast(Request, self.estimations[0].request)

    def advance(self, failures: Iterable[Failure] = (), pilot_only: bool = False) -> Needs:
        """Go as far as the store allows, and return what it lacks: nothing, once the study is over."""
        needs: Needs = {}
        self.study.learn_names(self.note().names)
        for estimation in self.estimations:
            for cache, blocks in self._advance(estimation, pilot_only).items():
                needs[cache] = max(blocks, needs.get(cache, 0))
        for failure in failures:
            if any(sequence == failure.sequence and blocks > failure.block for (sequence, _), blocks in needs.items()):
                self.abandon(str(failure))
                return {}
        return needs

    def note(self) -> Note:
        """That of the study's very first sample."""
        first = next(iter(self._first.samples))
        return Note() if self.study.model.predictable else self.store.cache(self._sequence(first), PLAIN).note()

    def abandon(self, cause: str) -> None:
        """An estimate from the samples that happened not to fail would be biased, so none is given."""
        for estimation in self.estimations:
            if estimation.request:
                estimation.request, estimation.cause = None, cause

    def _advance(self, estimation: Estimation, pilot_only: bool) -> Needs:
        while request := estimation.request:
            if pilot_only and not estimation.in_pilot:
                return self._poorly_timed(estimation.drawn())
            allowance = estimation.statistic.allowance
            past_pilot = math.isfinite(np.min(estimation.statistic.task.tolerance))
            if past_pilot and allowance < math.inf and self._own_forecast(estimation, request) > allowance:
                estimation.resume(OverBudget())
                continue
            blocks = {self._sequence(level): self._blocks(level, n) for level, n in request.samples.items()}
            lacking = {
                (s, request.functional): n
                for s, n in blocks.items()
                if not self.store.cache(s, request.functional).holds(n)
            }
            if not lacking:
                estimation.resume(
                    {s.level: self.store.cache(s, request.functional).summary(n) for s, n in blocks.items()}
                )
            elif cause := self._too_large(request):
                estimation.resume(Stop(cause))
            elif not self.store.nearest_sampled(lowest := min(request.samples)) and self._needs_timing():
                return {(self._sequence(lowest), PLAIN): 1}
            elif self._committed(estimation, request) > self.study.seconds_allowed(estimation.in_pilot):
                if timing := self._poorly_timed([*estimation.drawn(), *request.samples]) or self._untimed(request):
                    return timing
                estimation.resume(Stop(self._too_long(estimation, request)))
            else:
                return lacking
        return {}

    def _sequence(self, level: Level) -> SampleSequence:
        return SampleSequence(self.study.points, level)

    def _blocks(self, level: Level, samples: int) -> int:
        return self.study.edges(self._sequence(level)).covering(samples)

    def _needs_timing(self) -> bool:
        """Whether the pilot may be too long to start before a sample has been timed."""
        return not self.study.model.predictable or self.study.settings.pilot_samples is not None

    def _committed(self, estimation: Estimation, request: Request) -> float:
        """The forecast seconds of all that is drawn or will surely be."""
        drawn = {level: float(summary.samples) for level, summary in estimation.drawn().items()}
        return self.seconds(drawn | {level: max(n, drawn.get(level, 0)) for level, n in request.at_least.items()})

    def _poorly_timed(self, levels: Iterable[Level]) -> Needs:
        """Tiny blocks overstate the time per sample. Where it costs little, time larger ones before a forecast."""
        needs: Needs = {}
        for level in filter(lambda level: self.measured(self._sequence(level)), levels):
            cache = self.store.cache(self._sequence(level), PLAIN)
            summary = cache.summary(cache.prefix())
            if summary.seconds < 0.03:
                needs[self._sequence(level), PLAIN] = self._blocks(level, 4 * summary.samples)
        return needs

    def _untimed(self, request: Request) -> Needs:
        """A declared cost may be far off, and a first call may import or compile. Time more, if that costs little."""
        for sequence in map(self._sequence, sorted(request.samples)):
            blocks = self.store.cache(sequence, PLAIN).prefix()
            if blocks == 1 or (blocks == 0 and not self.study.model.predictable):
                seconds = (self.pace(sequence) or 0.0) * self.study.edges(sequence).size(blocks)
                cheap = seconds < self.study.seconds_allowed(in_pilot=True) / 4
                return {(sequence, PLAIN): blocks + 1} if cheap else {}
        return {}

    def measured(self, sequence: SampleSequence) -> bool:
        return self.store.cache(sequence, PLAIN).holds(1)

    def pace(self, sequence: SampleSequence) -> float | None:
        """Seconds per sample, from the largest stored blocks of this level, or else of the nearest."""
        if self.measured(sequence):
            return self.store.cache(sequence, PLAIN).pace()
        level, task = sequence.level, self.estimations[-1].statistic.task
        if not (near := self.store.nearest_sampled(level)):
            return None
        further = level.fine - near.level.fine
        ratio = task.growth() ** further if task.timed else task.cost(level) / task.cost(near.level)
        return self.store.cache(near, PLAIN).pace() * ratio

    def seconds(self, samples: Counts) -> float:
        """The forecast CPU time of these samples, drawn or not."""
        return sum(n * (self.pace(self._sequence(level)) or 0.0) for level, n in samples.items())

    def _own_forecast(self, estimation: Estimation, request: Request) -> float:
        """The time spent after this request, judged only by what the estimation has seen, so that it replays."""
        task = estimation.statistic.task
        total = estimation.statistic.seconds()
        drawn = estimation.drawn()
        for level, n in request.samples.items():
            near = level if level in drawn else max(drawn)
            more = self.study.edges(self._sequence(level)).start(self._blocks(level, n)) - task.samples(level)
            total += more * drawn[near].pace * task.cost(level) / task.cost(near)
        return total

    def _too_large(self, request: Request) -> str:
        given = self.study.settings.resources.mem_mb
        available = given * 2**20 if given else os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
        for level in request.samples:
            if (size := self.study.model.memory(level)) > available:
                return (
                    f"one sample on level {level} needs {size / 2**30:,.1f} GB, of {available / 2**30:,.1f}. "
                    "Loosen the tolerance, or set `resources: {mem_mb: ...}` to what a cluster node has."
                )
        return ""

    def _too_long(self, estimation: Estimation, request: Request) -> str:
        forecast = max(self.seconds(request.outlook), self._committed(estimation, request))
        remedy = "Lower `pilot_samples`" if estimation.in_pilot else "Loosen the tolerance"
        return (
            f"the forecast{' of the pilot' * estimation.in_pilot} is {duration(forecast)} of CPU time, on levels up to "
            f"{max(request.outlook)}, and `max_cpu_hours` is {self.study.settings.max_cpu_hours:g}. "
            f"{remedy}, or raise `max_cpu_hours`."
        )

    def status(self) -> tuple[str, float]:
        """A line on the tightest goal still open, and the forecast CPU seconds that it has left."""
        estimation = next((p for p in reversed(self.estimations) if p.request), None)
        if estimation is None or estimation.request is None:
            return "", 0.0
        drawn = {level: summary.samples for level, summary in estimation.drawn().items()}
        samples = dict(sorted((drawn | estimation.request.samples).items()))
        final = {**samples, **{k: max(n, samples.get(k, 0)) for k, n in estimation.request.outlook.items()}}
        left = self.seconds({level: n - drawn.get(level, 0) for level, n in final.items()})
        fit = estimation.statistic.latest()
        stage = "pilot" if estimation.in_pilot else f"round {estimation.rounds + 1}"
        error = f", error {fit.rmse.max():.2g}" if fit else ""
        goal = f" of {estimation.goal.label:g}" if fit and self.study.settings.tolerance else ""
        counts = " ".join(f"{n:.2g}" if n >= 10_000 else str(n) for n in samples.values()).replace("e+0", "e")
        return f"{stage}{error}{goal}, L = {max(samples).fine}, N = {counts}", left


def missing_ranges(store: Store, needs: Mapping[tuple[SampleSequence, Functional], int]) -> list[BlockRange]:
    """Each run of missing blocks, once, however many functionals and studies want it."""
    functionals: dict[SampleSequence, dict[Functional, int]] = {}
    for (sequence, functional), blocks in needs.items():
        functionals.setdefault(sequence, {})[functional] = blocks
    found = []
    for sequence, wanted in functionals.items():
        missing = np.unique(
            [b for functional, blocks in wanted.items() for b in store.cache(sequence, functional).missing(blocks)]
        )
        runs = np.split(missing, np.flatnonzero(np.diff(missing) > 1) + 1)
        found += [BlockRange(sequence, range(run[0], run[-1] + 1), wanted) for run in runs if run.size]
    return found
