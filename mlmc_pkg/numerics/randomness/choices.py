"""A random input that takes one of a table of values, such as `{values: [clay, granite]}`."""

import math
from collections.abc import Sequence

import numpy as np

from mlmc_pkg.numerics.compiled import Array

Value = bool | int | float | str
ROUNDING = 2e-3
"""How far the sum of the probabilities may be from 1, so that thirds can be written as 0.333."""


def has_text(values: Sequence[Value]) -> bool:
    """Return whether a table holds anything but numbers. True and false count as text."""
    return any(isinstance(value, bool | str) for value in values)


class Choices:
    """The law of a table. It draws numbers as they are, and for a table with text the places of its entries."""

    def __init__(
        self, values: Sequence[Value], probabilities: Sequence[float] | None, between: tuple[float, float] | None
    ) -> None:
        """Keep the values `between` two ends. Raise a ValueError if the probabilities or the ends do not fit them."""
        if probabilities is None:
            probabilities = [1 / len(values)] * len(values)
        if len(probabilities) != len(values):
            raise ValueError(
                f"there are {len(values)} `values` and {len(probabilities)} `probabilities`; give one each"
            )
        if abs((total := math.fsum(probabilities)) - 1) > ROUNDING:
            raise ValueError(f"the `probabilities` add up to {total:.6g}; make that 1, and write 20% as 0.2")
        if any(isinstance(value, str) and "\0" in value for value in values):
            raise ValueError("one of the `values` holds a NUL character; remove it")
        if between and has_text(values):
            raise ValueError("`between` is for numbers, and these `values` hold text; remove it")
        drawn = np.arange(len(values), dtype=float) if has_text(values) else np.array(values, float)
        chances, (low, high) = np.array(probabilities), between or (-math.inf, math.inf)
        if not (kept := (low <= drawn) & (drawn <= high) & (chances > 0)).any():
            raise ValueError("none of the `values` lies `between` these ends; widen them")
        # Numbers are drawn in rising order, so that correlations and quasi-random points act on them as on any law.
        order = np.argsort(drawn[kept], kind="stable")
        self._drawn, chances = drawn[kept][order], chances[kept][order]
        self._steps = np.cumsum(chances)[:-1] / chances.sum()

    def ppf(self, ranks: Array) -> Array:
        """Return the quantiles at these probabilities."""
        return self._drawn[np.searchsorted(self._steps, ranks, side="right")]
