"""SBML's events without delay: when a trigger turns true, variables are given new values."""

from typing import NamedTuple

import numpy as np

from mlmc_pkg.models.reactions.paths import BAD_COUNT, ENDLESS_EVENTS, Paths, Watch, report
from mlmc_pkg.models.reactions.program import Integers, Program, run
from mlmc_pkg.numerics.compiled import leaf, spliced

MOST_AT_ONCE = 1000


class Events(NamedTuple):
    program: Program  # the triggers, then the assigned values
    starts: Integers  # event e owns the assignments from starts[e] up to starts[e + 1]
    targets: Integers  # per assignment: the variable
    counted: Integers  # per assignment: whether the variable is a count that reactions change
    initially: Integers  # per event: the trigger before time 0
    persistent: Integers  # per event: whether it still happens if another makes its trigger false
    early: Integers  # per event: whether its values date from its triggering, not from its turn


@spliced
def _notice(events: Events, watch: Watch, paths: Paths, e: int, m: int) -> int:
    """Bring event e up to date, and count the paths on which it is due."""
    results = events.program.results
    now, before, pending = paths.table[results[e]], watch.triggers[e], watch.pending[e]
    late, persistent = not events.early[e], events.persistent[e] != 0
    for k in range(events.starts[e], events.starts[e + 1]):
        value, kept = paths.table[results[events.early.size + k]], watch.values[k]
        for j in range(m):
            kept[j] = value[j] if late | (pending[j] == 0.0) else kept[j]
    due = 0
    for j in range(m):
        waiting = pending[j] if persistent | (now[j] != 0.0) else 0.0
        pending[j] = waiting + (1.0 if (now[j] != 0.0) & (before[j] == 0.0) else 0.0)
        before[j] = now[j]
        due += pending[j] != 0.0
    return due


@spliced
def _execute(events: Events, watch: Watch, paths: Paths, e: int, last: bool, m: int) -> None:
    for j in range(m):
        if watch.pending[e, j] > (0.0 if last else 1.0):
            report(paths, ENDLESS_EVENTS, e, j)
        for k in range(events.starts[e], events.starts[e + 1] if watch.pending[e, j] else 0):
            value = watch.values[k, j]
            whole = np.floor(value + 0.5)
            is_count = (whole >= 0.0) & (abs(value - whole) <= 1e-9 * (1.0 + whole))
            paths.table[events.targets[k], j] = whole if events.counted[k] and is_count else value
            if events.counted[k] and not is_count:
                report(paths, BAD_COUNT, e, j)
        watch.pending[e, j] = 0.0


@leaf
def _take_turn(events: Events, watch: Watch, paths: Paths, last: bool, m: int) -> bool:
    """Execute the earliest listed event that is due on any path, and tell whether there was one."""
    first = -1
    for e in range(events.early.size):
        due = _notice(events, watch, paths, e, m)
        first = e if due and first < 0 else first
    if first >= 0:
        _execute(events, watch, paths, first, last, m)
    return first >= 0


@spliced
def settle(events: Events, watch: Watch, paths: Paths, m: int) -> None:
    """Execute the events that are due, and those that they set off."""
    for turn in range(MOST_AT_ONCE if events.early.size else 0):
        run(events.program, paths.table, m)
        if not _take_turn(events, watch, paths, turn == MOST_AT_ONCE - 1, m):
            break
