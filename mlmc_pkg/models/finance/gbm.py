"""Options on geometric Brownian motion, dS = r S dt + sigma S dW, with the couplings of Giles (2008)."""

import functools
import math
from typing import Literal, Self

import numpy as np
import pydantic

from mlmc_pkg.levels import ALONE, Level, power_of_two
from mlmc_pkg.models.base import Draw, Rates
from mlmc_pkg.models.finance import payoffs
from mlmc_pkg.models.finance.dates import log_walk, weighted_sums
from mlmc_pkg.models.finance.greeks import Sensitivity, sensitivities
from mlmc_pkg.models.finance.milstein import Path, averages, final_values, watched_paths
from mlmc_pkg.models.finance.mixed import Mixed
from mlmc_pkg.models.finance.option import Smoothing
from mlmc_pkg.models.finance.tracks import AVERAGE, COARSE, FINAL, FINE, KEPT, MINIMUM, OVERSHOOT, SURVIVAL, Watch
from mlmc_pkg.models.finance.variants import Greek, WithGreeks
from mlmc_pkg.numerics.compiled import Array
from mlmc_pkg.numerics.randomness.stream import Stream
from mlmc_pkg.validation import Positive

_KERNELS = {FINAL: final_values, AVERAGE: averages}


class GBM(WithGreeks):
    """Options on geometric Brownian motion."""

    spot: Positive = 100.0
    volatility: Positive = 0.2
    scheme: Literal["milstein", "euler"] = "milstein"
    refinement: int = pydantic.Field(default=2, ge=2, le=64)
    """Level l takes refinement**l steps."""
    greek: Greek = None
    """The derivative by `spot` or by `volatility` of a call, put or digital, in place of its price."""
    precision: Literal["double", "mixed"] = "double"
    """`mixed` samples in single precision, and corrects for that on a few samples."""

    @pydantic.model_validator(mode="after")
    def _variant_applies(self) -> Self:
        for key in ("scheme", "refinement", "precision") if self.fixings else ():
            if getattr(self, key) != GBM.model_fields[key].default:
                raise ValueError(f"the price is drawn exactly from one of the `fixings` to the next; remove `{key}`")
        if self.precision == "mixed" and self.kind == FINAL and self.smoothing != "none":
            raise ValueError(
                "`precision: mixed` is not for a greek or a smoothed digital; remove it, or set `smoothing: none`"
            )
        return self

    @property
    def bridged(self) -> bool:
        return self.scheme == "milstein"

    def smoothings(self) -> tuple[Smoothing, ...]:
        if self.kind == AVERAGE and self.schedule and len(self.schedule.dates) > 1:
            return "geometric", "none"
        # Smoothing does not raise the rate of Euler's scheme, so there `none` comes first.
        return super().smoothings()[:: 1 if self.bridged else -1]

    def steps(self, level: Level) -> int:
        return self.refinement**level.fine

    def diffusion(self) -> tuple[float, float]:
        return self.spot, self.volatility**2

    def ratio(self, level: Level) -> int:
        return 1 if level.coarse == ALONE else self.refinement

    def path_cost(self, level: Level) -> float:
        return self._mixed.cost(level) if self._mixed else super().path_cost(level)

    def _seconds(self, level: Level) -> float:
        """Stored blocks have the sizes of double precision, on all levels but the first two."""
        if not self._mixed or not level.fine:
            return super()._seconds(level)
        return 1e-9 * self.unit_nanoseconds * (self.steps(level) + 3.0 * (level.coarse == 0))

    def batch(self, level: Level) -> int:
        """Single precision is so quick that Python's share of a usual batch would be a half."""
        if not self._mixed or (level.fine and not self._mixed.suits(level)):
            return super().batch(level)
        return int(np.clip(power_of_two(2**22 / self.steps(level)), 2**11, 2**16)) if level.fine else 2**19

    def rates(self) -> Rates:
        """Euler's barrier has order 1 only once steps are short beside the distance to it: fit it."""
        jump, doublings = self.style == "digital" or self.kind == SURVIVAL, math.log2(self.refinement)
        if self.scheme == "euler":
            alpha = None if self.kind == SURVIVAL else doublings
            if self.greek:  # the spike that a digital turns into grows without end
                return Rates(alpha, -0.5 * doublings) if jump else Rates()
            return Rates(alpha, (0.5 if jump else 1.0) * doublings)
        # A derivative turns a kink into a smoothed jump, and a jump into a spike.
        beta = (0.5 if jump else 1.5) if self.greek else self.milstein_beta()
        return Rates(doublings, beta * doublings)

    def refuses_quasi_random(self) -> str | None:
        if self.precision == "mixed":
            return "`precision: mixed` gains its speed from pseudo-random numbers; remove it"
        return None

    def sample(self, level: Level, n: int, rng: Stream) -> Draw:
        if self.greek:
            return self._sensitivity(level, n, rng)
        # Normals that a search has chosen are in double precision.
        return (
            self._mixed.sample(level, n, rng) if self._mixed and type(rng) is Stream else super().sample(level, n, rng)
        )

    def simulate(self, level: Level, rng: Stream, record: Array) -> None:
        if level not in self._settings:
            path = self.path(level)
            shifts = self.shift(path.h), self.shift(path.ratio * path.h)
            self._settings[level] = path, self.watch(self.spot, shifts), self.bridge_draws(level), shifts
        path, watch, uniforms, shifts = self._settings[level]
        noise = rng.noise(record.shape[2], path.steps - watch.smoothed, uniforms=uniforms)
        _KERNELS.get(watch.kind, watched_paths)(path, watch, noise, record)
        if watch.kind == MINIMUM and not watch.bridged:
            for minimum, shift in zip(record[KEPT], shifts):
                minimum *= 1.0 - self.side * shift

    def at_dates(self, lengths: Array, level: Level, n: int, rng: Stream) -> Array:
        spans, variance = lengths.reshape(1, -1, 1), self.volatility**2
        return log_walk(self.spot, (self.growth - variance / 2) * spans, variance * spans, n, rng)

    def controls(self, table: Array, weights: Array, level: Level) -> Array | float:
        """The option on the geometric mean, less its price (Kemna and Vorst, 1990)."""
        if not self.schedule or self.smoothing != "geometric":
            return 0.0
        terms, start = (self.strike or 0.0, self.sign * self.discount), math.log(self.spot)
        paid, lengths = weighted_sums(table, weights, start), self.schedule.lengths(level)
        payoffs.exponentiate(paid.ravel())
        payoffs.vanilla(paid.ravel(), *terms)
        later = np.cumsum(weights[:, :0:-1], axis=1)[:, ::-1]  # the share of the mean that each step moves
        prices = start + (self.growth - self.volatility**2 / 2) * (later * lengths).sum(axis=1)
        payoffs.black(prices, self.volatility**2 * (later**2 * lengths).sum(axis=1), *terms)
        return paid - prices[:, None]

    @functools.cached_property
    def _settings(self) -> dict[Level, tuple[Path, Watch, int, tuple[float, float]]]:
        """Kept by level, as making them takes as long as a few thousand steps."""
        return {}

    def path(self, level: Level) -> Path:
        steps, ito = self.steps(level), 0.5 * (self.scheme == "milstein")
        return Path(self.growth, self.volatility, self.maturity / steps, ito, steps, self.ratio(level))

    def shift(self, h: float) -> float:
        """How far a path strays beyond the extremes seen at its steps (Broadie, Glasserman and Kou, 1999)."""
        return 0.0 if self.bridged else OVERSHOOT * self.volatility * math.sqrt(h)

    def _sensitivity(self, level: Level, n: int, rng: Stream) -> Draw:
        digital, put, out = self.style == "digital", self.sign < 0, np.empty((2, n))
        scale = self.discount * (self.sign if digital else 1.0)
        greek = Sensitivity(float(self.greek == "vega"), digital, put, self.spot, self.strike or 0.0, scale)
        sensitivities(self.path(level), greek, rng.noise(n, self.steps(level) - 1), out)
        return Draw(out[FINE], out[COARSE])

    @functools.cached_property
    def _mixed(self) -> Mixed | None:
        return Mixed(self, super().sample) if self.precision == "mixed" else None
