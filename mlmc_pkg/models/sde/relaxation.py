"""How long an SDE or a Markov chain takes to forget its start, measured on pairs of paths that share their noise."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from mlmc_pkg.levels import Level
from mlmc_pkg.models.sde.scales import WASTEFUL, Scales, nominal_scale, nominal_suits
from mlmc_pkg.models.sde.stepping import draw
from mlmc_pkg.models.sde.tiles import FAULT, LENGTH, STATES, Program, broken, fill, reset, run, tiles
from mlmc_pkg.numerics.compiled import Array, kernel, leaf
from mlmc_pkg.numerics.randomness.philox import Noise
from mlmc_pkg.numerics.randomness.stream import block_stream

PAIRS, PATIENCE = 64, 500_000
NEAR, MET = 1e-3, 1e-6
"""Two distances within the pairs, in the units of their `Scatter`."""
SHORTFALL = 2
"""A relaxation time is sound if it is at most this many times too short: the start's effect then falls by e a level."""


class Meeting(NamedTuple):
    """The times after which the distance within the pairs stays below 1, stays below NEAR, and is below MET."""

    within: float
    near: float
    met: float


class Scatter(NamedTuple):
    """The lengths, one for each state, by which a path's partner is started apart from it and compared with it."""

    width: Array  # the standard deviation of the partners' starts
    unit: Array  # of the distance within the pairs
    is_own: bool  # whether it comes from the model's own scales

    @classmethod
    def nominal(cls, start: Array) -> "Scatter":
        return cls(10 * nominal_scale(start), 10 * nominal_scale(start), is_own=False)

    @classmethod
    def own(cls, scales: Scales) -> "Scatter":
        return cls(10 * scales.travel, 10 * scales.spread, is_own=True)

    def relaxation(self, meeting: Meeting, lost: np.ndarray) -> float:
        """Return the time in which the pairs finally close in by a factor e, or a longer one if they had to wait.

        They wait if they are in different wells, or far out where the drift is weak. `lost` marks the partners that
        broke down. If paths run away, their travel is so long that all partners overflow first, which is no meeting.
        """
        within, near, met = meeting
        if met == math.inf or (self.is_own and lost.all()):
            return math.inf
        overall = met / math.log((self.width / self.unit).max(initial=1.0) / MET)
        once_within = (met - within) / math.log(1 / MET)
        return float(f"{max((met - near) / math.log(NEAR / MET), once_within, overall):.2g}")


class Relaxation(NamedTuple):
    time: float  # infinite if the pairs do not meet
    revised: bool  # whether it overrules that of the nominal scales, and so belongs in the key


def confirmed_relaxation(start: Array, scales: Scales, measure: Callable[[Scatter, float], float]) -> Relaxation:
    """Choose between the relaxation times that the nominal and the own scales give. See `scales`.

    `measure` may give up and return infinity once its result is sure to exceed its second argument.
    """
    nominal, own = Scatter.nominal(start), Scatter.own(scales)
    if nominal_suits(start, scales.travel, scales.spread):
        time = measure(nominal, math.inf)
        # Partners that were placed far beyond the paths may just not have come back. No samples exist in that case.
        if time == math.inf and (nominal.width > 2 * own.width).any():
            time = measure(own, math.inf)
        return Relaxation(time, revised=False)
    time = measure(own, math.inf)
    if time < math.inf and time / SHORTFALL <= (kept := measure(nominal, WASTEFUL * time)) <= WASTEFUL * time:
        return Relaxation(kept, revised=False)
    return Relaxation(time, revised=True)


def relaxation_time(program: Program, scatter: Scatter, wreck: Array) -> float:
    """The time in which the pairs close in by a factor e; infinite if they do not, or if a path breaks down.

    The random numbers are fixed and the result is rounded, so every job builds the same levels.
    """
    rng = block_stream(0, Level.step(0), 0)
    offsets = (scatter.width / scatter.unit)[:, None] * rng.standard_normal((len(scatter.unit), PAIRS))
    lost = np.zeros(PAIRS)
    return scatter.relaxation(Meeting(*_meet(program, scatter.unit, offsets, rng.noise(PAIRS), wreck, lost)), lost)


@leaf
def _distance(paths: Array, partners: Array, scales: Array) -> float:
    """The root mean square, in the state where it is largest. A partner that was put where the formulas
    fail says nothing, so it joins its path.
    """
    largest = 0.0
    for j in range(PAIRS):
        for row in range(len(paths) if partners[FAULT, j] else 0):
            partners[row, j] = paths[row, j]
    for k in range(scales.size):
        total = 0.0
        for j in range(PAIRS):
            total += (paths[STATES + k, j] - partners[STATES + k, j]) ** 2
        largest = max(largest, math.sqrt(total / PAIRS) / scales[k])
    return largest


@kernel
def _meet(
    program: Program, scales: Array, offsets: Array, noise: Noise, wreck: Array, lost: Array
) -> tuple[float, float, float]:
    """Return the times of a `Meeting`. All paths take the same stable steps.

    `lost` becomes 1 for each partner that breaks down.
    """
    pairs, paces = tiles(2, wreck.size), tiles(1, 1)[0]
    drive = tiles(1, 1 + program.motions)[0]
    for side in range(2):
        reset(program, pairs[side], 0, PAIRS)
    for k in range(scales.size):
        for j in range(PAIRS):
            pairs[1, STATES + k, j] += scales[k] * offsets[k, j]
    time = within = near = 0.0
    for step in range(PATIENCE):
        fastest = 0.0
        for side in range(2):
            run(program.pace, program, pairs[side], paces, PAIRS, 0.0)
            for j in range(PAIRS):
                fastest = fastest if pairs[side, FAULT, j] else max(fastest, paces[0, j])
        if not fastest or broken(pairs[0], PAIRS, wreck):
            break
        h = 0.25 / fastest
        fill(drive[LENGTH], PAIRS, h)
        draw(program, noise, step, 0, drive, PAIRS)
        for side in range(2):
            run(program.step, program, pairs[side], drive, PAIRS, math.sqrt(h))
        time += h
        for j in range(PAIRS):
            lost[j] = max(lost[j], pairs[1, FAULT, j])
        distance = _distance(pairs[0], pairs[1], scales)
        within = time if distance > 1.0 else within
        near = time if distance > NEAR else near
        if distance < MET:
            return within, near, time
    return within, near, np.inf
