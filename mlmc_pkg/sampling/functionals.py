"""Functions of a model's outputs, whose means make up a variance, a distribution function or a density."""

from typing import Any, NamedTuple

import numpy as np

from mlmc_pkg.files import digest
from mlmc_pkg.numerics.compiled import Array, kernel
from mlmc_pkg.numerics.fastmath import normal_pdf

_KINDS = ("power", "below", "kernel")


class Functional(NamedTuple):
    """Feature k is a function of x, the output `columns[k]`, with a = `centres[k]` and b = `shapes[k]`.

    power: (x - a)**b, for b = 1 or 2. below: 1 if x <= a. kernel: a bump of width b at a.
    """

    kind: str = "plain"
    columns: tuple[int, ...] = ()
    centres: tuple[float, ...] = ()
    shapes: tuple[float, ...] = ()

    @classmethod
    def of(cls, kind: str, columns: Any, centres: Any, shapes: Any = 0.0) -> "Functional":
        """From arrays that broadcast together."""
        columns, centres, shapes = (a.ravel().tolist() for a in np.broadcast_arrays(columns, centres, shapes))
        return cls(kind, tuple(map(int, columns)), tuple(map(float, centres)), tuple(map(float, shapes)))

    def __str__(self) -> str:
        return f"{self.kind}-{digest(repr(tuple(self)))}" if self.columns else self.kind

    def largest(self) -> Array | None:
        """How far each feature can move, if that is bounded."""
        if self.kind == "kernel":
            return 0.6 / np.array(self.shapes)
        return np.ones(len(self.columns)) if self.kind == "below" else None

    def apply(self, values: Array, part: slice) -> Array:
        """Some of the features, shaped (features, n), of values shaped (outputs, n)."""
        if not self.columns:
            return values[part]
        columns, centres, shapes = (np.array(numbers[part]) for numbers in self[1:])
        out = np.empty((len(columns), values.shape[1]))
        _features(_KINDS.index(self.kind), columns, centres, shapes, values, out)
        return out


PLAIN = Functional()


@kernel
def _features(kind: int, columns: np.ndarray, centres: Array, shapes: Array, values: Array, out: Array) -> None:
    for k in range(columns.size):
        x, y, a, b = values[columns[k]], out[k], centres[k], shapes[k]
        if kind == 0:
            for j in range(x.size):
                y[j] = (x[j] - a) * (x[j] - a if b == 2.0 else 1.0)
        elif kind == 1:
            for j in range(x.size):
                y[j] = 1.0 if x[j] <= a else 0.0
        else:  # its second moment vanishes, so it smooths a density with an error of order b**4
            for j in range(x.size):
                u = (x[j] - a) * (1.0 / b)
                y[j] = (0.5 / b) * (3.0 - u * u) * normal_pdf(u)
