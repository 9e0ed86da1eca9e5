"""A law of `scipy.stats` cut to an interval, and the laws whose own bounds are easily misread."""

import math
from typing import Any

import numpy as np

from mlmc_pkg.numerics.compiled import Array

_BOUNDS = {
    "truncnorm": ("a", "b", "norm"),
    "truncexpon": (None, "b", "expon"),
    "truncpareto": (None, "c", "pareto"),
    "truncweibull_min": ("a", "b", "weibull_min"),
}
"""This table maps each of SciPy's truncated laws to the names of its lower bound, its upper bound and the uncut law.

SciPy applies those bounds before `loc` and `scale`.
"""


class Truncated:
    """A frozen distribution, given that it lies between two ends. A discrete one may take the ends themselves."""

    def __init__(self, law: Any, low: float, high: float) -> None:
        """Raise a ValueError if the law has too little mass there to be sampled."""
        self._law, below = law, low
        if discrete := hasattr(law, "pmf"):
            shift = law.kwds["loc"]
            low, high = np.ceil(low - shift) + shift, np.floor(high - shift) + shift
            below = low - 0.5
        self._low, self._high = low, high
        # Far in the upper tail the distribution function rounds to 1, but the survival function keeps its digits.
        self._from_above = law.cdf(below) > 0.5
        chance = law.sf if self._from_above else law.cdf
        self._start, self._end = float(chance(below)), float(chance(high))
        mass = abs(self._end - self._start)
        if low > high or not mass > max(1e-290, 1e-9 * max(self._start, self._end)):
            raise ValueError(
                "the law has next to no probability `between` these ends; give them in the input's own units"
            )
        with np.errstate(all="ignore"):
            quartiles = self.ppf(ranks := np.array([0.25, 0.5, 0.75]))
            reached = (chance(quartiles) - self._start) / (self._end - self._start)
        if not (np.isfinite(quartiles).all() and (discrete or np.allclose(reached, ranks, atol=1e-4))):
            raise ValueError("SciPy cannot invert this law so far out in its tail; widen `between`")

    def ppf(self, ranks: Array) -> Array:
        """Return the quantiles at these probabilities."""
        chances = (self._start + ranks * (self._end - self._start)).clip(np.finfo(float).tiny, 1 - 2.0**-53)
        values = self._law.isf(chances) if self._from_above else self._law.ppf(chances)
        return values.clip(self._low, self._high)


def bounds_warning(name: str, given: dict[str, Any], law: Any) -> str:
    """Return a warning if the bounds of one of SciPy's truncated laws look as if they were in the input's own units.

    `given` holds the arguments as they were written, and `law` is the frozen distribution that they led to.
    """
    if name not in _BOUNDS:
        return ""
    lower, upper, whole = _BOUNDS[name]
    actual = [float(end) for end in law.support()]
    low, high = float(given.get(lower or "", actual[0])), float(given.get(upper, actual[1]))
    if np.allclose(actual, [low, high], rtol=1e-9, atol=0):
        return ""
    centre = float(given.get("mean", given.get("loc", 0.0)))
    if name == "truncnorm":
        # Bounds in standard deviations usually lie on both sides of 0, and a few units from it.
        in_deviations = low < 0 < high and min(-low, high) <= 6
        if "mean" in given:
            suspect = not in_deviations or low <= centre <= high
        else:
            suspect = not in_deviations and low < centre < high
    else:
        suspect = "mean" in given
    if not suspect:
        return ""
    rest = "".join(f", {key}: {x:g}" for key, x in given.items() if key not in (lower, upper))
    named = " and ".join(f"`{key}`" for key in (lower, upper) if key)
    ends = ", ".join(_as_yaml(end) for end in (low if lower else -math.inf, high))
    return (
        f"this {name} lies between {actual[0]:.4g} and {actual[1]:.4g}, because SciPy reads {named} in units of "
        f"`scale` from `loc`. For bounds in the input's own units, write "
        f"{{distribution: {whole}{rest}, between: [{ends}]}}."
    )


def _as_yaml(number: float) -> str:
    return f"{number:g}".replace("inf", ".inf")
