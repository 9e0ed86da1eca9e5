"""A pilot or sampling job, which does its parts in turn."""

import contextlib
import math
import resource
import statistics
import sys
import time
import traceback
from collections.abc import Callable
from typing import Any, TextIO

from mlmc_pkg.errors import Killed
from mlmc_pkg.files import write_json
from mlmc_pkg.numerics.compiled import compile_seconds
from mlmc_pkg.pipeline.group import Group, failure_record, span_of
from mlmc_pkg.pipeline.progress import Heartbeat
from mlmc_pkg.pipeline.run import Run
from mlmc_pkg.planning.jobs import SHORTEST
from mlmc_pkg.sampling.drawing import BlockRange, Failure, draw_range
from mlmc_pkg.sampling.lookalikes import lookalike_note

LARGE = 2**28
"""Bytes per sample. A level that needs more is left to a job that has asked for them."""
PLANNING = 0.05
"""Roughly the seconds that a group takes beside its samples."""


def _clock() -> float:
    return time.monotonic() - compile_seconds()


class Job:
    """A failed sample is no failure of the job: its record tells the next allocation which studies to stop."""

    def __init__(self, run: Run, round: int, number: int, job_seconds: float, terminal: TextIO | None = None) -> None:
        self.run, self.round, self.number, self.job_seconds = run, round, number, job_seconds
        self.planned = run.jobs(round)[number]
        self._heartbeat = Heartbeat(run, round, number, terminal)
        self._waiting = list(self.planned["parts"])
        self._piloted: dict[int, float] = {}  # by group, its seconds
        self._notes: list[str] = []  # about the store, for the next allocation to show
        self._began = 0.0  # the present part
        self._later = 0.0  # what finished parts leave to later rounds, beyond the plan's figure
        self._sampled, self._spawns = 0.0, False

    def work(self, last_attempt: bool = True, at: Callable[[int], None] = lambda group: None) -> None:
        """`at` is told each group. A job that overruns leaves its other parts to the next round."""
        planned = 2 * self.planned["seconds"] + SHORTEST * self.job_seconds
        limit = _clock() + (planned if self.round else self.job_seconds / 2)
        while self._waiting and (_clock() < limit or not self._began):
            part = self._waiting.pop(0)
            if self.run.is_open(group := part["group"]) and not self._stopped(group):
                at(group)
                try:
                    self._do(part, Group(self.run, group, starting="orders" not in part))
                except Failure as failure:
                    traceback.print_exception(failure)  # into the job's log
                    if isinstance(failure.__cause__, Killed) and not last_attempt:
                        raise  # so that a cluster retries the job with more memory
                    self.run.record_failure(group, self.round, self.number, failure_record(failure))
        self._heartbeat.write(0.0, self._later + self._rest(0.0))
        who = [resource.RUSAGE_SELF] + [resource.RUSAGE_CHILDREN] * self._spawns
        peak = sum(resource.getrusage(part).ru_maxrss for part in who) / (2**20 if sys.platform == "darwin" else 2**10)
        receipt = {"peak_mb": peak, "piloted": self._piloted, "imports": self._heartbeat.imports, "notes": self._notes}
        write_json(self.run.receipt_file(self.round, self.number), receipt)
        if len(self.run.jobs(self.round)) > 2 and self.round:
            self._heartbeat.announce(list(self.run.plan(self.round)["status"]))

    def _stopped(self, group: int) -> bool:
        """Whether a job of this round has seen the group fail."""
        return any(path.name.startswith(f"{self.round}_") for path in self.run.failure_files(group))

    def _rest(self, present: float) -> float:
        """The seconds of the parts that wait. A pilot is taken to be like the others, or else like the present one."""
        pilot = statistics.fmean(list(self._piloted.values()) or [present])
        return sum(part.get("seconds", pilot) for part in self._waiting)

    def _beat(self, left: float, later: float = 0.0, slowness: float = 1.0) -> None:
        if self._heartbeat.due():
            self._heartbeat.write(left + self._rest(left + PLANNING), self._later + later, slowness)

    def _do(self, part: dict[str, Any], group: Group) -> None:
        model, self._began = group.planner.study.model, _clock()
        model.enter_job(self.run.folder.resolve(), first="orders" not in part)
        self._spawns |= not model.predictable
        if "orders" not in part:
            start, pilot = time.monotonic(), _Allowance(group, self.job_seconds)
            self._sampled = 0.0
            self._go_on(group, SHORTEST * self.job_seconds, pilot)
            # The first has also paid for warming up, which says nothing of the others.
            self._piloted[group.number] = (
                time.monotonic() - start if self._piloted else self._sampled + pilot.spent + PLANNING
            )
            self._take_notes(group)
        elif self._draw(group, list(map(span_of, part["orders"])), part["paces"], part["seconds"]) and "spare" in part:
            self._later -= part["later"]
            self._go_on(group, part["spare"] - (_clock() - self._began), None)

    def _take_notes(self, group: Group) -> None:
        """Keep what a pilot has learnt about the store. The first point of a sweep speaks for the others."""
        study, started = group.planner.study, (self.run.folder / "spec.json").stat().st_mtime
        lookalike = "" if study.point else lookalike_note(group.store, written_before=started)
        self._notes += [f"{study.name}: {note}" for note in [*group.notes, lookalike] if note]

    def _draw(
        self, group: Group, spans: list[BlockRange], paces: list[float], seconds: float, later: float = 0
    ) -> bool:
        """Whether all were drawn. The forecast `seconds` of the part are corrected by the pace so far."""
        study, start, done = group.planner.study, _clock(), 0.0
        for span, pace in zip(spans, paces):
            print(f"level {span.sequence.level}: blocks {span.blocks.start} to {span.blocks.stop - 1}")
            edges = study.edges(span.sequence)
            with contextlib.closing(draw_range(study, span, group.cache)) as drawing:
                for took, block in zip(drawing, span.blocks):
                    self._sampled += took
                    done += pace * edges.size(block)
                    if self._heartbeat.due():
                        slowness = (_clock() - start + 1) / (done + 1)
                        self._beat(max(seconds - done, 0) * slowness, later, slowness)
                        if self._stopped(group.number):
                            return False
        return True

    def _go_on(self, group: Group, spare: float, pilot: "_Allowance | None") -> None:
        """Do the group's pilot, and further rounds that would not be worth a process of their own."""
        planner = group.planner
        while work := group.missing():
            seconds = sum(group.seconds(span) or math.inf for span in work)
            small = seconds < spare and all(planner.study.model.memory(span.sequence.level) < LARGE for span in work)
            if small and not (pilot and group.in_pilot()):
                texts, left = group.status()
                own, start = max(left if left < spare else 0.0, seconds), _clock()
                if self._heartbeat.tell(texts):
                    self._beat(own, max(left - own, 0))
                    self._heartbeat.announce(list(texts))
                if not self._draw(
                    group, work, [planner.pace(s.sequence) or 0.0 for s in work], own, max(left - own, 0)
                ):
                    return
                spare -= _clock() - start
            elif not (pilot and pilot.draw(group.missing(pilot_only=True))):
                self._later += group.status()[1]
                return


class _Allowance:
    """A pilot's seconds. A first block may owe its time to start-up, so a second gets some grace to show that."""

    def __init__(self, group: Group, job_seconds: float) -> None:
        self.planner, self.seconds, self.grace = group.planner, 3 * SHORTEST * job_seconds, job_seconds / 2
        self.spent, self.drawn = 0.0, 0

    def draw(self, work: list[BlockRange]) -> bool:
        """Whether there was work, and all could be afforded. Two blocks of each level come first, to time them."""
        firsts = [span._replace(blocks=span.blocks[:2]) for span in work if not self.planner.measured(span.sequence)]
        return bool(work) and all(map(self._draw, work if self.planner.study.model.predictable else firsts + work))

    def _draw(self, span: BlockRange) -> bool:
        planner = self.planner
        with contextlib.closing(draw_range(planner.study, span, planner.store.cache)) as drawing:
            for block in span.blocks:
                forecast = (planner.pace(span.sequence) or 0.0) * planner.study.edges(span.sequence).size(block)
                if forecast > (self.grace if self.drawn < 2 else self.seconds - self.spent):
                    return False
                if (seconds := next(drawing, None)) is None:
                    break
                self.spent += seconds * bool(self.drawn)
                self.drawn += 1
        return True
