"""`precision: mixed`: a second telescoping sum within each level (Giles and Sheridan-Methven, 2022).

A correction is one in single precision, plus its difference from the one in double precision on the same random
numbers. That difference is small, so only one sample in RARITY has it, with that weight. Level 0 has none of its own:
level 1 carries it.
"""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from mlmc_pkg.levels import Level
from mlmc_pkg.models.base import Draw
from mlmc_pkg.models.finance.single import OneStep, Steps, coupled_payoffs, one_step_payoffs
from mlmc_pkg.models.finance.single_normals import Replay, Source
from mlmc_pkg.models.finance.tracks import FINAL, FINE, SURVIVAL
from mlmc_pkg.numerics.compiled import Array
from mlmc_pkg.numerics.randomness.stream import NO_ROWS, Stream

if TYPE_CHECKING:
    from mlmc_pkg.models.finance.gbm import GBM

RARITY = 64
FEWEST_STEPS = 2**17
"""A call for fewer is over as soon in double precision."""
SPOTS = 1e-6, 1e12
"""The squares of prices in this range fit single precision. Other prices are taken in a unit near the spot."""


@dataclass
class Mixed:
    model: "GBM"
    double: Callable[[Level, int, Stream], Draw]

    def __post_init__(self) -> None:
        self._steps = functools.cache(self._make_steps)
        spot = self.model.spot
        self._unit = 1.0 if SPOTS[0] <= spot <= SPOTS[1] else 2.0 ** round(math.log2(spot))

    def suits(self, level: Level) -> bool:
        """Rounding grows with the steps while the corrections shrink. With its weight it must stay well below them."""
        steps, deviation = self.model.steps(level), self.model.volatility * math.sqrt(self.model.maturity)
        correction = deviation**3 / steps if self.model.bridged else deviation**2 / math.sqrt(steps)
        # A shifted barrier may lie beyond the spot on level 0, whose difference is then not small.
        first = int(self.model.kind == SURVIVAL and not self.model.bridged)
        return level.coarse >= first and 2.0**-24 * math.sqrt(RARITY * steps) < correction / 8

    def cost(self, level: Level) -> float:
        """In steps of double precision."""
        if not level.fine:
            return 0.4
        if self.suits(level):
            return 1.0 + self.model.steps(level) * (0.35 if self.model.kind == FINAL else 0.5)
        return self.model.steps(level) + 3.0 * (level.coarse == 0)

    def sample(self, level: Level, n: int, rng: Stream) -> Draw:
        if not level.fine:
            single = self._single(level, n, rng, NO_ROWS)[0]
            return Draw(single, single)
        if not self.suits(level) or n % RARITY or n * self.model.steps(level) < FEWEST_STEPS:
            draw: Any = self.double(level, n, rng)
            if level.coarse:
                return draw
            double, single = self._both(Level.step(0), n, rng)
            return Draw(draw.fine, [(1.0, draw.coarse), (1.0, single[0]), (-1.0, double[0])])
        # Where a sample has no difference, its two terms are equal, so that they cancel under any statistic.
        rare, m = np.zeros((2, 2, n)), n // RARITY
        rare[:, :, :m] = self._both(level, m, rng)
        if not level.coarse:
            rare[::-1, 1, m : 2 * m] = np.array(self._both(Level.step(0), m, rng))[:, 0]
        single = self._single(level, n, rng, NO_ROWS)
        fine, coarse = ([(float(RARITY), rare[0, k]), (-RARITY, rare[1, k]), (1.0, single[k])] for k in range(2))
        return Draw(fine, coarse)

    def _both(self, level: Level, n: int, rng: Stream) -> tuple[Array, Array]:
        """In double and in single precision, each shaped (sides, n)."""
        steps = self.model.steps(level)
        single = self._single(level, n, rng, refined := np.empty((self._terms.normals(steps), n + 1)))
        return np.array(self.double(level, n, Replay(rng, refined, steps))[: len(single)]), single

    def _single(self, level: Level, n: int, rng: Stream, refined: Array) -> Array:
        out, source = np.empty((1 + bool(level.fine), n)), Source.of(rng, refined)
        if level.fine:
            coupled_payoffs(self._steps(level), source, out)
        else:
            one_step_payoffs(self._terms, self._terms.normals(1), source, out[0])
        if self._unit != 1 and not self._terms.digital:
            out *= self._unit
        return out

    def _make_steps(self, level: Level) -> Steps:
        model, path, single = self.model, self.model.path(level), np.float32
        deviation, shifts = path.sigma * math.sqrt(path.h), (model.shift(path.h), model.shift(path.ratio * path.h))
        second = path.ito * deviation**2
        gains: Any = [(second, deviation, k * (path.rate * path.h - second)) for k in (1, path.ratio)]
        watch, lowerings = model.watch(model.spot, shifts), [1 - model.side * shift for shift in shifts]
        barriers = [barrier / self._unit for barrier in watch.barriers]
        rounded: Any = [tuple(map(single, numbers)) for numbers in (*gains, barriers, lowerings)]
        bridge, alive = single(model.bridged * deviation), single(watch.alive)
        return Steps(self._terms, path.steps, path.ratio, tuple(rounded[:2]), bridge, alive, *rounded[2:])

    @functools.cached_property
    def _terms(self) -> OneStep:
        model, single, shift = self.model, np.float32, self.model.shift(self.model.maturity)
        watch, deviation = model.watch(model.spot, (shift, shift)), model.volatility * math.sqrt(model.maturity)
        second = model.path(Level.step(0)).ito * deviation**2
        growth, spot = 1 + model.growth * model.maturity - second, model.spot / self._unit
        return OneStep(
            kind=model.kind,
            digital=model.style == "digital",
            knocks_in=model.style.endswith("_in"),
            drawn=model.kind == SURVIVAL and model.bridged and model.smoothing == "none",
            spot=single(spot),
            end=(single(spot * second), single(spot * deviation), single(spot * growth)),
            variance=single(model.bridged * (spot * deviation) ** 2),
            strike=single((model.strike or 0.0) / self._unit),
            scale=single(1.0 if model.payoff == "terminal" else model.sign * model.discount),
            floor=single(-np.inf if model.payoff == "terminal" else 0.0),
            barrier=single(watch.barriers[FINE] / self._unit),
            side=single(watch.side),
            lowering=single(1 - model.side * shift),
        )
