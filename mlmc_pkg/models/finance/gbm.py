"""Options on geometric Brownian motion, dS = r S dt + sigma S dW, with the couplings of Giles (2008)."""

import functools
import math
from typing import Literal, Self

import numpy as np
import pydantic

from mlmc_pkg.errors import ConfigError
from mlmc_pkg.levels import ALONE, Level
from mlmc_pkg.models.base import Draw, Rates
from mlmc_pkg.models.finance.greeks import Greek, sensitivities
from mlmc_pkg.models.finance.milstein import Path, averages, final_values, watched_paths
from mlmc_pkg.models.finance.option import Option, Smoothing
from mlmc_pkg.models.finance.single import OneStep, Replay, single_payoffs
from mlmc_pkg.models.finance.tracks import AVERAGE, COARSE, FINAL, FINE, KEPT, MINIMUM, SURVIVAL, Watch
from mlmc_pkg.numerics.compiled import Array
from mlmc_pkg.numerics.randomness.stream import NO_ROWS, Stream
from mlmc_pkg.validation import Positive

OVERSHOOT = 0.5825971579390107
"""-zeta(1/2) / sqrt(2 pi): the mean gap, in standard deviations of a step, to a continuous extreme."""

_KERNELS = {FINAL: final_values, AVERAGE: averages}


class GBM(Option):
    """Options on geometric Brownian motion."""

    spot: Positive = 100.0
    volatility: Positive = 0.2
    scheme: Literal["milstein", "euler"] = "milstein"
    refinement: int = pydantic.Field(default=2, ge=2, le=64)
    """Level l takes refinement**l steps."""
    greek: Literal["delta", "vega"] | None = None
    """The derivative by `spot` or by `volatility` of a call, put or digital, in place of its price."""
    precision: Literal["double", "mixed"] = "double"
    """`mixed` samples level 0 in single precision, and corrects for that on level 1."""

    @pydantic.model_validator(mode="after")
    def _variant_applies(self) -> Self:
        if self.greek and self.payoff not in ("call", "put", "digital"):
            raise ValueError("`greek` is for call, put and digital; remove it or change the payoff")
        if self.precision == "mixed" and self.kind == FINAL and self.smoothing != "none":
            raise ValueError(
                "`precision: mixed` speeds up level 0, where a greek or a smoothed digital spends almost "
                "no time; remove it"
            )
        if self.precision == "mixed" and not 1e-6 <= self.spot <= 1e12:
            raise ValueError("`precision: mixed` needs a `spot` from 1e-6 to 1e12; rescale the prices")
        return self

    @property
    def bridged(self) -> bool:
        return self.scheme == "milstein"

    def smoothings(self) -> tuple[Smoothing, ...]:
        if self.greek:
            return ("conditional",)
        # Smoothing does not raise the rate of Euler's scheme, so there `none` comes first.
        return super().smoothings()[:: 1 if self.bridged else -1]

    def steps(self, level: Level) -> int:
        return self.refinement**level.fine

    def diffusion(self) -> tuple[float, float]:
        return self.spot, self.volatility**2

    def ratio(self, level: Level) -> int:
        return 1 if level.coarse == ALONE else self.refinement

    def cost(self, level: Level) -> float:
        if self.precision == "mixed" and level in (Level.step(0), Level.step(1)):
            return self.refinement + 3.0 if level.fine else 0.4
        return super().cost(level)

    def batch(self, level: Level) -> int:
        """Single precision is so quick that Python's share of a usual batch would be a third."""
        return 2**17 if self.precision == "mixed" and level.fine == 0 else super().batch(level)

    def rates(self) -> Rates:
        """Euler's barrier has order 1 only once steps are short beside the distance to it: fit it."""
        jump, doublings = self.payoff == "digital" or self.kind == SURVIVAL, math.log2(self.refinement)
        if self.scheme == "euler":
            alpha = None if self.kind == SURVIVAL else doublings
            if self.greek:  # the spike that a digital turns into grows without end
                return Rates(alpha, -0.5 * doublings) if jump else Rates()
            return Rates(alpha, (0.5 if jump else 1.0) * doublings)
        # A derivative turns a kink into a smoothed jump, and a jump into a spike.
        beta = (0.5 if jump else 1.5) if self.greek else self.milstein_beta()
        return Rates(doublings, beta * doublings)

    def in_law(self) -> Self:
        if self.greek:
            raise ConfigError("a `greek` is the derivative of a mean; remove it, or use `statistic: mean`")
        return super().in_law()

    def refuses_quasi_random(self) -> str | None:
        if self.precision == "mixed":
            return "`precision: mixed` gains its speed from pseudo-random numbers; remove it"
        return None

    def sample(self, level: Level, n: int, rng: Stream) -> Draw:
        if self.greek:
            return self._sensitivity(level, n, rng)
        if self.precision == "mixed" and level.fine == 0:
            single = self._single(n, rng, NO_ROWS)
            return Draw(single, single)
        draw = super().sample(level, n, rng)
        if self.precision == "mixed" and level.coarse == 0:
            # The coarse side must have the mean of level 0, so it gets the error of single precision too.
            refined = np.empty((self._one_step.normals(), n + 3))
            single = self._single(n, rng, refined)
            double = super().sample(Level.step(0), n, Replay(rng, refined)).fine
            assert isinstance(draw.coarse, np.ndarray) and isinstance(double, np.ndarray)
            return Draw(draw.fine, [(1.0, draw.coarse), (1.0, single), (-1.0, double)])
        return draw

    def simulate(self, level: Level, rng: Stream, record: Array) -> None:
        if level not in self._settings:
            path = self._path(level)
            shifts = self._shift(path.h), self._shift(path.ratio * path.h)
            self._settings[level] = path, self.watch(self.spot, shifts), self.bridge_draws(level), shifts
        path, watch, uniforms, shifts = self._settings[level]
        noise = rng.noise(record.shape[2], path.steps - watch.smoothed, uniforms=uniforms)
        _KERNELS.get(watch.kind, watched_paths)(path, watch, noise, record)
        if watch.kind == MINIMUM and not watch.bridged:
            for minimum, shift in zip(record[KEPT], shifts):
                minimum *= 1.0 - shift

    @functools.cached_property
    def _settings(self) -> dict[Level, tuple[Path, Watch, int, tuple[float, float]]]:
        """Kept by level, as making them takes as long as a few thousand steps."""
        return {}

    def _path(self, level: Level) -> Path:
        steps, ito = self.steps(level), 0.5 * (self.scheme == "milstein")
        return Path(self.rate, self.volatility, self.maturity / steps, ito, steps, self.ratio(level))

    def _shift(self, h: float) -> float:
        """How far a path strays beyond the extremes seen at its steps (Broadie, Glasserman and Kou, 1997)."""
        return 0.0 if self.bridged else OVERSHOOT * self.volatility * math.sqrt(h)

    def _sensitivity(self, level: Level, n: int, rng: Stream) -> Draw:
        digital, put, out = self.payoff == "digital", self.payoff == "put", np.empty((2, n))
        greek = Greek(float(self.greek == "vega"), digital, put, self.spot, self.strike or 0.0, self.discount)
        sensitivities(self._path(level), greek, rng.noise(n, self.steps(level) - 1), out)
        return Draw(out[FINE], out[COARSE])

    def _single(self, n: int, rng: Stream, refined: Array) -> Array:
        option, out = self._one_step, np.empty(n)
        single_payoffs(option, option.normals(), rng.noise(n), out, refined)
        return out

    @functools.cached_property
    def _one_step(self) -> OneStep:
        single, shift = np.float32, self._shift(self.maturity)
        watch, deviation = self.watch(self.spot, (shift, shift)), self.volatility * math.sqrt(self.maturity)
        second = self._path(Level.step(0)).ito * deviation**2
        growth = 1 + self.rate * self.maturity - second
        return OneStep(
            kind=self.kind,
            digital=self.payoff == "digital",
            drawn=self.kind == SURVIVAL and self.bridged and self.smoothing == "none",
            spot=single(self.spot),
            end=(single(self.spot * second), single(self.spot * deviation), single(self.spot * growth)),
            variance=single(self.bridged * (self.spot * deviation) ** 2),
            strike=single(self.strike or 0.0),
            scale=single({"terminal": 1.0, "put": -self.discount}.get(self.payoff, self.discount)),
            floor=single(-np.inf if self.payoff == "terminal" else 0.0),
            barrier=single(watch.barriers[FINE]),
            side=single(watch.side),
            lowering=single(1 - shift),
        )
