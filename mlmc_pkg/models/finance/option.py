"""What all option models share: the contract's terms, and the way from simulated paths to its payoff."""

import functools
import math
from abc import abstractmethod
from typing import ClassVar, Literal, Self

import numpy as np
import pydantic

from mlmc_pkg.levels import ALONE, Level
from mlmc_pkg.models.base import Draw, Model, Rates
from mlmc_pkg.models.finance import payoffs
from mlmc_pkg.models.finance.tracks import AVERAGE, FINAL, KEPT, MINIMUM, SPREAD, SURVIVAL, VALUE, Watch
from mlmc_pkg.numerics.compiled import Array
from mlmc_pkg.numerics.randomness.stream import Stream
from mlmc_pkg.validation import NonNegative, Positive

Payoff = Literal["call", "put", "asian", "lookback", "digital", "down_and_out", "up_and_out", "terminal"]
Smoothing = Literal["conditional", "splitting", "change_of_measure", "none"]

LONGEST_STEP = 0.25
"""In variance, or in growth."""
NEAREST_BARRIER = 0.005
"""The late bias is a share of the price of about the log distance to the barrier, so nearer ones need no resolving."""

_KINDS = {"asian": AVERAGE, "lookback": MINIMUM, "down_and_out": SURVIVAL, "up_and_out": SURVIVAL}


class Option(Model):
    """A subclass simulates the paths of one kind of price."""

    payoff: Payoff = "call"
    """Discounted, except `terminal`, which is S(T). The digital pays 1, and the lookback S(T) - min S."""
    strike: NonNegative | None = None
    """100 by default. `lookback` and `terminal` have none."""
    rate: float = 0.05
    maturity: Positive = 1.0
    barrier: Positive | None = None
    """Of the calls `down_and_out` and `up_and_out`. It is watched continuously."""
    smoothing: Smoothing | None = None
    """How a jump in the payoff is averaged out. The default is the best way that applies."""

    logarithmic: ClassVar[bool] = False
    """Whether tracks hold log prices. A FINAL track is then always left as a mean and a variance."""

    @pydantic.model_validator(mode="after")
    def _terms_fit_payoff(self) -> Self:
        if self.kind == SURVIVAL and self.barrier is None:
            raise ValueError(f"the payoff {self.payoff} needs a `barrier`; add one")
        if self.kind != SURVIVAL and self.barrier is not None:
            raise ValueError("`barrier` is for down_and_out and up_and_out; remove it or change the payoff")
        struck = self.payoff not in ("lookback", "terminal")
        if self.strike is not None and not struck:
            raise ValueError(f"the payoff {self.payoff} has no `strike`; remove it")
        if abs(self.rate * self.maturity) > 100:
            raise ValueError("`rate` times `maturity` is beyond 100; write 5% a year as 0.05")
        choices = self.smoothings()
        if self.smoothing and self.smoothing not in choices:
            raise ValueError(
                f"`smoothing: {self.smoothing}` does not apply to this {self.payoff}; "
                f"remove it, or choose from: {', '.join(choices)}"
            )
        # Defaults are filled in, so that writing one out does not change the samples' key.
        object.__setattr__(self, "smoothing", self.smoothing or choices[0])
        object.__setattr__(self, "strike", 100.0 if struck and self.strike is None else self.strike)
        return self

    @abstractmethod
    def simulate(self, level: Level, rng: Stream, record: Array) -> None:
        """Fill in the tracks of the fine paths and, unless the level is alone, of the coarse paths."""

    @functools.cached_property
    def kind(self) -> int:
        return _KINDS.get(self.payoff, FINAL)

    @property
    def bridged(self) -> bool:
        return True

    @functools.cached_property
    def discount(self) -> float:
        return math.exp(-self.rate * self.maturity)

    def smoothings(self) -> tuple[Smoothing, ...]:
        """Those that apply, the default first."""
        if self.payoff == "digital" and not self.logarithmic:
            return "conditional", "splitting", "change_of_measure", "none"
        normal_end = self.logarithmic and self.payoff in ("call", "put", "digital")
        return ("conditional", "none") if normal_end or (self.kind == SURVIVAL and self.bridged) else ("none",)

    def steps(self, level: Level) -> int:
        return 2**level.fine

    def ratio(self, level: Level) -> int:
        """Fine steps per coarse step, or 1 if there is no coarse path."""
        return 1 if level.coarse == ALONE else 2

    def splits(self, level: Level) -> int:
        """Last steps per path. Their noise, h / splits, then shrinks as h**1.5, as the rest does."""
        return round(4 * math.sqrt(self.steps(level))) if self.smoothing == "splitting" else 0

    def cost(self, level: Level) -> float:
        return float(self.steps(level) + self.splits(level))

    def memory(self, level: Level) -> float:
        return 96.0 + 10 * self.splits(level)

    def batch(self, level: Level) -> int:
        """The tracks of a path-dependent payoff must fit in the cache too.

        Rows a power of two apart would compete for the same cache sets.
        """
        if self.kind == FINAL and level.coarse == ALONE and self.smoothing == "none" and not self.logarithmic:
            return 2**16  # just one row is used
        few_rows = self.kind == FINAL or level.coarse == ALONE
        return min(super().batch(level), 2**15 if few_rows else 2**14 + 64)

    def couples(self, fine: int, coarse: int) -> bool:
        return coarse in (fine - 1, ALONE)

    def milstein_beta(self) -> float:
        if self.payoff == "digital" or self.kind == SURVIVAL:
            return 1.0 if self.smoothing == "none" else 1.5
        return 2.0

    def rates(self) -> Rates:
        return Rates(1.0, self.milstein_beta())

    @abstractmethod
    def diffusion(self) -> tuple[float, float]:
        """The starting price, and the variance a year that its time steps have to follow."""

    def resolving_level(self) -> int:
        """A step on the price itself is a short series in the variance and the growth over it."""
        return 0 if self.logarithmic else self._level_within(max(self.diffusion()[1], abs(self.rate)), LONGEST_STEP)

    def asymptotic_level(self) -> int:
        """Until steps are shorter than the way to a barrier, corrections may change sign and then grow."""
        spot, variance = self.diffusion()
        if not self.barrier or spot <= 0:
            return 0
        nearest = max(spot, self.strike or 0.0) if self.payoff == "up_and_out" else spot
        return self._level_within(variance, max(abs(math.log(nearest / self.barrier)), NEAREST_BARRIER) ** 2)

    def _level_within(self, pace: float, most: float) -> int:
        """The first level on which `pace` times a step is at most `most`."""
        return next((k for k in range(30) if pace * self.maturity <= most * self.steps(Level.step(k))), 30)

    def in_law(self) -> Self:
        return self.model_validate(self.model_dump() | {"smoothing": "none"})

    def watch(self, spot: float, shifts: tuple[float, float] = (0.0, 0.0)) -> Watch:
        """`shifts` move the fine and the coarse path's barrier towards the price, on a log scale."""
        side, barrier = -1.0 if self.payoff == "up_and_out" else 1.0, self.barrier or 1.0
        alive = float(side * (spot - barrier) > 0)
        start, fine, coarse = spot, *(barrier * math.exp(side * shift) for shift in shifts)
        if self.logarithmic and self.kind != AVERAGE:
            start, fine, coarse = map(math.log, (start, fine, coarse))
        smoothed = self.kind == FINAL and self.smoothing != "none"
        return Watch(self.kind, self.bridged, smoothed, start, side, alive, (fine, coarse))

    def bridge_draws(self, level: Level) -> int:
        """The uniforms that a path takes for its minimum."""
        return self.steps(level) if self.kind == MINIMUM and self.bridged else 0

    def sample(self, level: Level, n: int, rng: Stream) -> Draw:
        record = np.empty((3, 1 if level.coarse == ALONE else 2, n))
        self.simulate(level, rng, record)
        value, kept, spread = record[VALUE], record[KEPT], record[SPREAD]
        if self.kind == FINAL and self.smoothing != "none":
            paid = self._expected(value, spread, level, rng)
        else:
            paid = self._settled(self._prices(value, kept, spread, rng), kept, rng)
        return Draw(paid[0], paid[-1])

    def _prices(self, value: Array, kept: Array, spread: Array, rng: Stream) -> Array:
        """The price that is compared with the strike. A minimum in `kept` becomes a price too."""
        prices = kept if self.kind == AVERAGE else value
        if (self.kind == AVERAGE and self.bridged) or (self.kind == FINAL and self.logarithmic):
            payoffs.realise(prices, spread, rng.noise(value.shape[1], normals=1))
        if self.logarithmic and self.kind != AVERAGE:
            payoffs.exponentiate(value.ravel())
        if self.logarithmic and self.kind == MINIMUM:
            payoffs.exponentiate(kept.ravel())
        return prices

    def _settled(self, prices: Array, kept: Array, rng: Stream) -> Array:
        if self.payoff == "terminal":
            return prices
        if self.payoff == "lookback":
            return self.discount * (prices - kept)
        if self.payoff == "digital":
            return self.discount * np.heaviside(prices - (self.strike or 0.0), 0.0)
        scale = -self.discount if self.payoff == "put" else self.discount
        payoffs.vanilla(prices.ravel(), self.strike or 0.0, scale)
        if self.kind == SURVIVAL:
            drawn = self.bridged and self.smoothing == "none"
            prices *= rng.uniforms(1, kept.shape[1]) < kept if drawn else kept
        return prices

    def _expected(self, mean: Array, variance: Array, level: Level, rng: Stream) -> Array:
        """The payoff, averaged over a final value that is normal."""
        strike, n = self.strike or 0.0, mean.shape[1]
        if self.smoothing == "splitting":
            z = rng.normals(self.splits(level), n)
            return self.discount * payoffs.split_chance(mean, variance, strike, z)
        if self.smoothing == "change_of_measure":
            return self.discount * payoffs.weighted_chance(mean, variance, strike, rng.normals(1, n))
        self.average_out(mean.ravel(), variance.ravel(), strike)
        return mean

    def average_out(self, mean: Array, variance: Array, strike: float) -> None:
        payoffs.chance_above(mean, variance, strike, self.discount)


class LogOption(Option):
    """A model whose log price is normal, given the path of its variance or of its clock."""

    spot: Positive = 100.0

    logarithmic = True

    @abstractmethod
    def has_moment(self, order: int) -> bool:
        """Whether E[S(T)**order] is finite."""

    def check_tails(self, remedy: str) -> None:
        if self.payoff in ("asian", "lookback", "down_and_out") and not self.has_moment(2):
            raise ValueError(f"the price has infinite variance, so this {self.payoff} has no error bar; {remedy}")

    def average_out(self, mean: Array, variance: Array, strike: float) -> None:
        if self.payoff == "digital":
            payoffs.chance_above(mean, variance, math.log(strike) if strike else -math.inf, self.discount)
        elif self.payoff == "call" and self.has_moment(4):
            payoffs.black(mean, variance, strike, self.discount)
        else:
            payoffs.black(mean, variance, strike, -self.discount)
            if self.payoff == "call":  # its tail is too heavy for a sound error bar, and the put is bounded
                mean += self.spot - self.discount * strike
