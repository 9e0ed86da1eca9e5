"""Bounds on the price of an option that may be exercised on given dates.

A regressed value function V gives a rule for exercise, and the martingale M of its surprises. The mean of
payoff - M where the rule stops is a lower bound, and that of its greatest value along the path an upper bound
(Andersen and Broadie, 2004). Each level doubles the inner samples behind M (Belomestny, Schoenmakers and
Dickmann, 2013).
"""

import functools
import json
from collections.abc import Sequence
from typing import Any, Literal, Self

import numpy as np
import pydantic

from mlmc_pkg.errors import ConfigError
from mlmc_pkg.levels import ALONE, Level
from mlmc_pkg.models.base import Draw, Model, Outputs
from mlmc_pkg.models.finance import exercise
from mlmc_pkg.models.finance.assets import Assets, Correlation, assets, count
from mlmc_pkg.models.finance.dates import Dates, check_dates, check_yields, dates_of
from mlmc_pkg.models.finance.exercise import Contract
from mlmc_pkg.models.finance.regression import trained, unit_count
from mlmc_pkg.numerics.compiled import Array, remembered
from mlmc_pkg.numerics.randomness.stream import Stream
from mlmc_pkg.text import with_error
from mlmc_pkg.validation import Positive

PAIRS = 4
"""Antithetic pairs of inner samples per date, on level 0."""
MOST_ASSETS, MOST_ASSET_DATES = 1_000, 200_000
"""The most assets, and assets times dates. Training holds 25,000 prices of each asset, and the rule 96 weights."""
_BY_ASSET = ("spot", "volatility", "dividend", "correlation")


def _are_alike(own: Assets, time: float) -> bool:
    """Return whether the assets can be exchanged for each other: they have one growth, volatility and correlation."""
    linked = (own.factor @ own.factor.T)[np.triu_indices(len(own.start), 1)]
    return all(np.ptp(x) < 1e-12 for x in (own.growth * time, own.sigma * time**0.5, linked) if x.size)


class Bermudan(Model):
    """A lower and an upper bound on the price of a Bermudan option, on one or several assets."""

    payoff: Literal["put", "call", "max_call"] = "put"
    """On several assets, a `put` or `call` is on their mean, and a `max_call` on the dearest."""
    spot: Positive | list[Positive] = 100.0
    """One per asset, or one for all, as are `volatility` and `dividend`. The lists set the number of assets."""
    volatility: Positive | list[Positive] = 0.2
    dividend: float | list[float] = 0.0
    correlation: Correlation | list[list[Correlation]] = 0.0
    """One for all pairs, or a matrix."""
    rate: float = 0.05
    strike: Positive = 100.0
    maturity: Positive = 1.0
    exercise_dates: Dates = 4
    """A list, or a number of equally spaced dates that end at maturity."""

    unit_nanoseconds = 1.0

    @pydantic.model_validator(mode="after")
    def _terms_fit(self) -> Self:
        check_yields(self.maturity, rate=self.rate, dividend=self.dividend)
        check_dates(self.exercise_dates, self.maturity, "exercise_dates")
        if not dates_of(self.exercise_dates, self.maturity)[0]:
            raise ValueError(
                "exercise_dates: remove 0; with exercise now, the price is the greater of ours and the payoff"
            )
        d, dates = count(self, *_BY_ASSET), len(dates_of(self.exercise_dates, self.maturity))
        if d > MOST_ASSETS or d * dates > MOST_ASSET_DATES:
            raise ValueError(
                f"{d:,} assets on {dates:,} `exercise_dates` are too many to train a rule for. The limits are "
                f"{MOST_ASSETS:,} assets, and {MOST_ASSET_DATES:,} for assets times dates; use fewer"
            )
        if self._contract.assets.sigma.max() ** 2 * self.maturity > 25:
            raise ValueError("`volatility` squared times `maturity` is beyond 25; write 20% as 0.2")
        return self

    @functools.cached_property
    def _contract(self) -> Contract:
        """Prices are in units of the strike."""
        d = max(count(self, *_BY_ASSET), 1)
        own, dates = assets(self, d, 1 / self.strike), dates_of(self.exercise_dates, self.maturity)
        ranked = self.payoff == "max_call" and d > 1
        alike = _are_alike(own, self.maturity)
        leading = d if ranked else 1
        features = leading + (0 if d == 1 or (ranked and alike) else d)
        sign, lengths = -1.0 if self.payoff == "put" else 1.0, np.diff(dates, prepend=0.0)
        return Contract(own, lengths, np.exp(-self.rate * dates), sign, leading, features)

    def identity(self) -> Any:
        """Releases up to 493a6d4 compared the assets over a time of 1, so a rule that differs from theirs is marked."""
        own = self._contract.assets
        differs = self.payoff == "max_call" and _are_alike(own, self.maturity) != _are_alike(own, 1.0)
        return [*super().identity(), "compared at maturity"] if differs else super().identity()

    @functools.cached_property
    def _rule(self) -> Array:
        return remembered(json.dumps(["bermudan", self.identity()]), lambda: trained(self._contract))

    def prepare(self) -> None:
        _ = self._rule

    def cost(self, level: Level) -> float:
        contract = self._contract
        each = 5 * len(contract.assets.start) + 0.1 * unit_count(contract) * (contract.features + 1)
        return len(contract.lengths) * (2 * (PAIRS << level.fine) + 1) * each

    def couples(self, fine: int, coarse: int) -> bool:
        return coarse in (fine - 1, ALONE)

    def vanishing(self, level: Level) -> Sequence[int]:
        """The lower bound is linear in the inner samples."""
        return () if level.coarse == ALONE else (0,)

    def outputs(self) -> Outputs:
        return Outputs(["lower", "upper"])

    def in_law(self) -> Self:
        raise ConfigError("only the means of `lower` and `upper` are bounds; use `statistic: mean`")

    def conclusion(self, estimate: Array, lower: Array, upper: Array) -> str:
        gap, margin = max(estimate[1] - estimate[0], 0.0), float((upper - lower).max()) / 4
        low, high, size = (with_error(x, margin)[0] for x in (lower[0], upper[1], gap))
        share = f", or {gap / estimate[0]:.2%}" if estimate[0] > 0 else ""
        return (
            f"The price is between {low} and {high}, with 95% confidence. The gap between the bounds is {size}{share}. "
            "No tolerance takes it below the exercise rule's own error."
        )

    def sample(self, level: Level, n: int, rng: Stream) -> Draw:
        contract, out = self._contract, np.empty((3, n))
        outer = rng.noise(n, len(contract.lengths), len(contract.assets.start))
        exercise.bounds(contract, self._rule, (PAIRS << level.fine) // 2, outer, rng.noise(n), out)
        out *= self.strike
        return Draw(out[:2].T, out[::2].T)
