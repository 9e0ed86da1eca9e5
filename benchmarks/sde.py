"""SDEs given as formulas, against the hand-written `gbm` kernel and against vectorised NumPy."""

import functools
import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from benchmarks.numpy_call import CHUNK, numpy_call
from benchmarks.timing import Table, side_by_side
from mlmc_pkg.levels import Level
from mlmc_pkg.models import built_in
from mlmc_pkg.models.base import Model
from mlmc_pkg.models.finance.gbm import OVERSHOOT
from mlmc_pkg.numerics.compiled import Array
from mlmc_pkg.numerics.randomness.stream import block_stream
from mlmc_pkg.validation import checked
from tests.cases.sde import BOX, CLARK_CAMERON, GBM

CALL = GBM | {"output": "exp(-r*t)*max(S - K, 0)"}

Baseline = Callable[[int, int, np.random.Generator], tuple[Array, Array]]


def numpy_clark_cameron(level: int, n: int, rng: np.random.Generator) -> tuple[Array, Array]:
    """Antithetic steps. The three paths share x1 at the coarse times."""
    x1, fine, twin, coarse = np.zeros((4, n))
    for _ in range(2 ** (level - 1)):
        a1, a2, b1, b2 = 0.5 ** (level / 2) * rng.standard_normal((4, n))
        whole, area = (x1 + 0.5 * (a1 + b1)) * (a2 + b2), 0.5 * (a1 * b2 - b1 * a2)
        fine += whole + area
        twin += whole - area
        coarse += whole
        x1 += a1 + b1
    return 0.5 * (np.cos(fine) + np.cos(twin)), np.cos(coarse)


def numpy_exit_time(level: int, n: int, rng: np.random.Generator) -> tuple[Array, Array]:
    """The cube, with the boundary shift and splitting. Paths that have stopped are dropped at each step."""
    steps = 4 * 2**level

    def outside(x: Array, h: float) -> np.ndarray:
        return abs(x).max(axis=0) >= 1 - OVERSHOOT * math.sqrt(h)

    def finish(x: Array, now: Array, h: float) -> Array:
        copies = round(2 ** (level / 2))
        x, times = x.repeat(copies, axis=1), now.repeat(copies)
        live = np.arange(times.size)
        while live.size:
            x += math.sqrt(h) * rng.standard_normal(x.shape)
            times[live] += h
            stays = ~outside(x, h) & (times[live] < 1)
            x, live = x.compress(stays, axis=1), live[stays]
        return times.reshape(-1, copies).mean(axis=1)

    h, x, live = 1 / steps, np.zeros((3, n)), np.arange(n)
    times, ends, alive = np.empty((2, n)), np.empty((3, n)), np.zeros((2, n), bool)
    for step in range(2, steps + 1, 2):
        x += math.sqrt(h) * rng.standard_normal(x.shape)
        halfway = outside(x, h)
        x += math.sqrt(h) * rng.standard_normal(x.shape)
        left = np.array([halfway | outside(x, h), outside(x, 2 * h)]) | (step == steps)
        parted = left.any(axis=0)
        done = live[parted]
        times[:, done], ends[:, done], alive[:, done] = step * h, x[:, parted], ~left[:, parted]
        times[0, done] -= h * halfway[parted]
        x, live = x.compress(~parted, axis=1), live[~parted]
    for side, going in enumerate(alive):
        times[side, going] = finish(ends[:, going], times[side, going], h * (1 + side))
    return times[0], times[1]


def _compiled(model: Model, level: int, n: int) -> Callable[[], object]:
    step, rng = Level.step(level), block_stream(0, Level.step(level), 0)
    size = min(n, model.batch(step))
    return lambda: all(model.sample(step, size, rng) for _ in range(n // size))


def _vectorised(baseline: Baseline, level: int, n: int) -> Callable[[], object]:
    rng = np.random.Generator(np.random.SFC64(0))  # NumPy's fastest
    return lambda: all(baseline(level, CHUNK, rng) for _ in range(n // CHUNK))


def _rows(model: Model, rival: Callable[[int, int], Any], levels: list[int]) -> Iterator[list[float]]:
    """The level, and the nanoseconds per sample of the model and of its rival."""
    for level in levels:
        n = max(2**20 >> level, CHUNK)
        yield [level, *(1e9 * t / n for t in side_by_side(_compiled(model, level, n), rival(level, n)))]


def run() -> Iterator[Table]:
    call, kernel = checked(built_in("sde"), CALL), functools.partial(_compiled, checked(built_in("gbm"), {}))
    yield Table(
        "A European call as formulas, against the `gbm` kernel",
        ["level", "`sde`, ns per sample", "`gbm`, ns per sample", "time ratio"],
        [[*row, row[1] / row[2]] for row in _rows(call, kernel, [0, 2, 4, 6, 8])],
    )
    cases: list[tuple[str, Model, Baseline]] = [
        ("`sde`, Milstein call", call, numpy_call),
        ("`sde`, antithetic Clark-Cameron", checked(built_in("sde"), CLARK_CAMERON), numpy_clark_cameron),
        ("`feynman_kac`, exit from a cube", checked(built_in("feynman_kac"), BOX), numpy_exit_time),
    ]
    yield Table(
        "SDEs as formulas, against NumPy written for each equation",
        ["model", "level", "ns per sample", "NumPy, ns per sample", "speed-up"],
        [
            [name, *row, row[2] / row[1]]
            for name, model, baseline in cases
            for row in _rows(model, functools.partial(_vectorised, baseline), [2, 6])
        ],
    )
