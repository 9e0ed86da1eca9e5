"""Heston's model: dS = r S dt + sqrt(v) S dW1, dv = kappa (theta - v) dt + xi sqrt(v) dW2.

The variance is sampled exactly, so it is never negative, whether or not the Feller condition holds.
"""

import math
from typing import Self

import pydantic

from mlmc_pkg.levels import Level
from mlmc_pkg.models.base import Rates
from mlmc_pkg.models.finance.heston_paths import Noises, Quadrature, Transition, paths
from mlmc_pkg.models.finance.option import LogOption
from mlmc_pkg.models.finance.tracks import FINAL
from mlmc_pkg.numerics.compiled import Array
from mlmc_pkg.numerics.randomness.stream import Stream
from mlmc_pkg.validation import NonNegative, Positive


class Heston(LogOption):
    """Options under Heston's stochastic volatility."""

    variance: NonNegative = 0.04
    """v(0)."""
    mean_variance: Positive = 0.04
    """theta, to which the variance reverts."""
    reversion: Positive = 5.0
    """kappa."""
    vol_of_vol: NonNegative = 0.25
    """xi."""
    correlation: float = pydantic.Field(default=-0.5, ge=-1, le=1)
    """Of the Brownian motions of the price and the variance."""

    unit_nanoseconds = 9.0

    @pydantic.model_validator(mode="after")
    def _resolvable(self) -> Self:
        if 0 < self.vol_of_vol < 1e-5 * math.sqrt(self.reversion * self.mean_variance):
            raise ValueError("`vol_of_vol` is too small to resolve; set it to 0")
        if max(self.reversion, self.vol_of_vol) * self.maturity > 1e5:
            raise ValueError("`reversion` and `vol_of_vol` times `maturity` must be below 1e5; lower them")
        self.check_tails("lower `maturity`, `vol_of_vol` or `correlation`")
        return self

    def has_moment(self, order: int) -> bool:
        """By the time at which the moment explodes (Andersen and Piterbarg, 2007)."""
        pull = self.reversion - order * self.correlation * self.vol_of_vol
        discriminant = pull**2 - order * (order - 1) * self.vol_of_vol**2
        root = math.sqrt(abs(discriminant))
        if discriminant < 0:
            return self.maturity < 2 * math.atan2(root, -pull) / root
        return pull >= 0 or self.maturity < (2 * math.atanh(-root / pull) / root if root else -2 / pull)

    def steps(self, level: Level) -> int:
        """Level 0 resolves the variance's own time scale, as corrections grow until that is done."""
        return math.ceil(self.maturity * max(self.reversion, self.vol_of_vol)) << level.fine

    def diffusion(self) -> tuple[float, float]:
        return self.spot, max(self.variance, self.mean_variance)

    def cost(self, level: Level) -> float:
        return self.steps(level) * (1.0 if self.kind == FINAL else 1.5)

    def rates(self) -> Rates:
        """The weak order tends to 2 or to 1, but slowly where the Feller condition fails, so it is fitted."""
        return Rates(beta=2.0 if self.payoff in ("call", "put", "terminal") else None)

    def simulate(self, level: Level, rng: Stream, record: Array) -> None:
        n, steps, ratio = record.shape[2], self.steps(level), self.ratio(level)
        h = self.maturity / steps
        transition = self._transition(h)
        few = transition.freedom <= 1
        noises = Noises(
            price=rng.noise(n, 0 if self.kind == FINAL else steps, uniforms=self.bridge_draws(level)),
            noncentral=rng.noise(n, steps, motions=1 + few, uniforms=steps * few),
            central=rng.noise(n, steps),
        )
        rules = self._quadrature(h), self._quadrature(ratio * h)
        start = math.log(self.spot), self.variance
        paths(transition, rules, steps, ratio, start, self.watch(self.spot), noises, rng, record)

    def _transition(self, h: float) -> Transition:
        lost = -math.expm1(-self.reversion * h)
        scale = self.vol_of_vol**2 * lost / (4 * self.reversion)
        inflow = self.mean_variance * lost
        return Transition(1 - lost, inflow, scale, inflow / scale if scale else math.inf)

    def _quadrature(self, h: float) -> Quadrature:
        half, rho = 0.5 * self.reversion * h, self.correlation if self.vol_of_vol else 0.0
        unseen = 1 - math.tanh(half) / half if half > 1e-3 else half**2 / 3
        transition = self._transition(h)
        return Quadrature(
            growth=self.rate * h,
            decay=transition.decay,
            inflow=transition.inflow,
            base=self.mean_variance * h * unseen,
            weight=0.5 * h * (1 - unseen),
            leverage=rho * (1 + math.tanh(half)) / (self.vol_of_vol or 1.0),
            free=1 - rho**2 + rho**2 * unseen,
        )
