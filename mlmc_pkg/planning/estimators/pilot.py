"""The first samples of a study, and of each level added later."""

import numpy as np

from mlmc_pkg.levels import Level
from mlmc_pkg.numerics.compiled import Array
from mlmc_pkg.planning.estimators.task import Plan, Task

FEWEST = 8


def first_samples(task: Task, level: Level) -> int:
    """A user's model gets fewer samples as its levels grow dearer, and fewer again if it is timed as slow."""
    model = task.study.model
    if task.study.settings.pilot_samples:
        return task.study.settings.pilot_samples
    size = model.pilot_samples(level)
    if model.predictable:
        return size
    if task.timed:
        size = int(np.clip(1.0 / task.seen[task.base].pace, FEWEST, max(size, 256)))
    if level == task.base:
        return size
    return int(np.clip(size / 2 * task.cost(task.base) / task.cost(level), 32 if size > 256 else FEWEST, size))


def pilot(task: Task, levels: list[Level]) -> Plan[None]:
    if task.timed and not task.study.settings.pilot_samples:
        yield from task.draw(dict.fromkeys([task.base, *levels], FEWEST))
    if task.in_pilot:
        yield from task.draw({level: first_samples(task, level) for level in levels})
        yield from _search_for_events(task, levels[0])


def constant_outputs(task: Task) -> Array:
    """Outputs that have not varied at all, though nothing says that they cannot."""
    if task.functional.largest() is not None:
        return np.zeros(len(task.functional.columns), bool)
    constant = task.spread() == 0
    columns = task.functional.columns or range(len(constant))
    return constant & ~np.isin(columns, list(task.study.model.outputs().certain))


def _search_for_events(task: Task, level: Level) -> Plan[None]:
    """A pilot that misses a rare event sees a constant. Look further, the more so if all outputs are constant."""
    start = first_samples(task, level)
    while (constant := constant_outputs(task)).any():
        limit = min(16 * start**2, 2**20) if constant.all() else min(start**2, 2**17)
        if not (yield from task.draw({level: min(8 * task.samples(level), limit)})):
            return


def pilot_levels(task: Task, extra: bool = True) -> list[Level]:
    """Three corrections to fit a rate, or two to check a declared one; up to four where they cost little."""
    top = 2 if task.study.rates.alpha else 3
    if extra and not task.timed and not task.study.settings.pilot_samples:
        work = [first_samples(task, Level.step(k)) * (task.known_cost(Level.step(k)) or 0) for k in range(5)]
        while top < 4 and work[top + 1] <= 4 * work[0]:
            top += 1
    return [Level.step(k) for k in range(min(top, task.max_level) + 1)]
