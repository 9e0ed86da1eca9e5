"""How many steps a Markov chain takes to forget its start, measured on pairs of chains that share their inputs."""

import functools
import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from mlmc_pkg.errors import SampleError
from mlmc_pkg.levels import Level
from mlmc_pkg.models.sde.relaxation import MET, NEAR, Meeting, Relaxation, Scatter, confirmed_relaxation
from mlmc_pkg.models.sde.scales import WASTEFUL, Scales, distant_offsets, have_met, travel_and_spread
from mlmc_pkg.numerics.compiled import Array
from mlmc_pkg.numerics.formulas import function
from mlmc_pkg.numerics.randomness.inputs import Joint
from mlmc_pkg.numerics.randomness.stream import Stream, block_stream

PAIRS, PATIENCE, CHUNK = 256, 2**16, 64
SHORTEST_TRIAL, LONGEST_TRIAL = 32, 2048
"""The range of the steps on which the scales are measured."""
EXTENSION = 4
"""Pairs that are still closing in after PATIENCE steps get up to this many times as many, under the own scales."""


class ChainTrial:
    """Runs of a chain with fixed random numbers, so that all jobs agree on them.

    States are shaped (states, copies, PAIRS). The copies share their inputs, and the first sets out from the start.
    """

    def __init__(
        self, start: Mapping[str, float], step: Sequence[Any], inputs: Joint, constants: Mapping[str, float]
    ) -> None:
        self.start, self.inputs, self.constants = np.array([*start.values()]), inputs, constants
        self.formulas = [function(term, [*start, *inputs.names, *constants]) for term in step]

    def relaxation(self) -> Relaxation:
        with np.errstate(all="ignore"):
            scales, spacing, steps = self._scales()
            scales = self._with_attractors(scales, spacing, 4 * steps)
            return confirmed_relaxation(self.start, scales, functools.partial(self._meeting, spacing))

    def _run(self, offsets: Array, spacing: Array, rng: Stream) -> Iterator[tuple[Array, np.ndarray]]:
        """Yield the states after each step, and which copies have failed so far. Those join the first copy.

        The further copies set out at `offsets`, in whole multiples of `spacing`, so that they keep to any lattice.
        """
        unit = spacing[:, None, None]
        first = np.zeros((len(self.start), 1, PAIRS))
        x = self.start[:, None, None] + np.concatenate([first, np.round(offsets / unit) * unit], axis=1)
        lost = np.zeros(x.shape[1:], bool)
        for step in itertools.count(1):
            if step % CHUNK == 1:
                inputs = self.inputs.table(CHUNK, PAIRS, rng)
            values = *x, *(inputs[name][step % CHUNK] for name in self.inputs.names), *self.constants.values()
            x = np.array([np.broadcast_to(formula(*values), x.shape[1:]) for formula in self.formulas])
            if not np.isfinite(x).all():
                if not (sound := np.isfinite(x).all(axis=0))[0].all():
                    raise SampleError("step: the chain becomes infinite or undefined; check the formulas")
                x, lost = np.where(sound, x, x[:, :1]), lost | ~sound
            yield x, lost

    def _scales(self) -> tuple[Scales, Array, int]:
        """Run until the lengths stop growing. Return them, the spacing of each state's values, and the steps taken."""
        states = len(self.start)
        run = self._run(np.empty((states, 0, PAIRS)), np.ones(states), block_stream(0, Level.step(0), 2))
        lengths, spacing = np.zeros((2, states)), np.full(states, np.inf)
        for step, (x, _) in enumerate(run, 1):
            if step.bit_count() > 1:
                continue
            before, lengths = lengths, travel_and_spread(self.start, x[:, 0])
            moves = abs(np.hstack([np.diff(np.sort(x[:, 0])), x[:, 0] - self.start[:, None]]))
            distinct = moves > 1e-9 * abs(x[:, 0]).max(axis=1, keepdims=True)  # not just rounded differently
            spacing = np.minimum(spacing, np.where(distinct, moves, np.inf).min(axis=1))
            steady = lengths[0].all() and (lengths <= 1.2 * before).all()
            if step >= LONGEST_TRIAL or (step >= SHORTEST_TRIAL and steady):
                break
        scales = Scales.of(self.start, *lengths)
        # A state that seldom leaves its start still has to be scattered by at least one of its moves.
        spacing = np.where(spacing < np.inf, spacing, scales.travel)
        return scales.reaching(spacing[:, None]), spacing, step

    def _with_attractors(self, scales: Scales, spacing: Array, steps: int) -> Scales:
        """Widen the travel to the places where distant copies settle apart from the first, such as other wells."""
        run = self._run(distant_offsets(scales.travel, PAIRS), spacing, block_stream(0, Level.step(0), 3))
        x, _ = next(itertools.islice(run, steps - 1, None))
        return scales.reaching((x[:, 1] - x[:, 0])[:, have_met(x[:, 1:], scales.travel)])

    def _meeting(self, spacing: Array, scatter: Scatter, longest: float) -> float:
        """Return the relaxation time; infinite if the pairs do not meet, or not in time for it to be `longest`."""
        rng, within, near, earlier = block_stream(0, Level.step(0), 1), 0, 0, math.inf
        offsets = scatter.width[:, None, None] * rng.standard_normal((len(self.start), 1, PAIRS))
        spacing = spacing if scatter.is_own else np.ones_like(spacing)
        last = min(EXTENSION * PATIENCE if scatter.is_own else PATIENCE, longest * math.log(1 / MET))
        review = math.ceil(min(EXTENSION * PATIENCE, longest * math.log(1 / MET) / WASTEFUL))
        for step, (x, lost) in zip(range(1, math.ceil(last)), self._run(offsets, spacing, rng)):
            gaps = x[:, 1] - x[:, 0]
            if step == review:
                # A gap closes at a steady pace or ever more slowly, so its progress so far bounds the time it needs.
                progress = 1 - abs(gaps).max(axis=1) / abs(offsets[:, 0]).max(axis=1)
                if (2 * progress < step / last).all():
                    break
            distance = math.sqrt(np.square(gaps / scatter.unit[:, None]).sum(axis=1).max() / PAIRS)
            within, near = (step if distance > 1 else within), (step if distance > NEAR else near)
            if distance < MET:
                return scatter.relaxation(Meeting(within, near, step), lost[1])
            if step % (PATIENCE // 2) == 0:
                if distance > 0.9 * earlier:
                    break
                earlier = distance
        return math.inf
