"""Users' formulas and functions, evaluated on a table such as grid points by samples."""

import functools
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Annotated, Any

import numpy as np
import sympy
from pydantic import BeforeValidator, Field

from mlmc_pkg.compiled import Array, load_generated
from mlmc_pkg.errors import SampleError
from mlmc_pkg.formulas import PRELUDE, Formula, assignments

Variables = Mapping[str, Array | float]
Term = sympy.Expr | Callable[[Variables], Any]

Formulas = Annotated[
    list[Formula],
    BeforeValidator(lambda given: given if isinstance(given, list | tuple) else [given]),
    Field(min_length=1),
]
"""The type of a parameter that is one formula or a list of them."""

Points = Annotated[int, Field(ge=2, le=4097)] | Annotated[list[float], Field(min_length=1, max_length=4097)]
"""Places in an interval, or the number of equally spaced ones."""


def placed(points: int | list[float], low: float, high: float, where: str) -> Array:
    """The points, or a ValueError unless they lie in the interval that the key `where` gives."""
    if low >= high:
        raise ValueError(f"{where}: [{low:g}, {high:g}] is empty; give [low, high]")
    if isinstance(points, int):
        return np.linspace(low, high, points)
    if outside := [point for point in points if not low <= point <= high]:
        raise ValueError(f"points: {outside[0]:g} is outside [{low:g}, {high:g}]; move it or widen `{where}`")
    if len(set(points)) < len(points):
        raise ValueError("points: a point is given twice; keep one")
    return np.array(points)


def is_smooth(expression: sympy.Expr) -> bool:
    """Whether the formula is plainly free of jumps, kinks, roots and poles."""
    functions = {type(call).__name__ for call in expression.atoms(sympy.Function)}
    whole_powers = all(power.exp.is_Integer and power.exp > 0 for power in expression.atoms(sympy.Pow))
    return whole_powers and functions <= {"exp", "sin", "cos", "tanh"}


@dataclass(frozen=True)
class Table:
    """The terms of the key `where`. A variable varies by row, by column or by cell, or else is a number."""

    where: str
    terms: Sequence[Term]
    rows: Collection[str] = ()
    columns: Collection[str] = ()
    cells: Collection[str] = ()

    def values(self, rows: int, columns: int, variables: Variables) -> Array:
        """Shaped (terms, rows, columns)."""
        return self._fill(np.empty((len(self.terms), rows, columns)), np.ones(rows), variables)

    def sums(self, weights: Array, columns: int, variables: Variables) -> Array:
        """Weighted sums over the rows, shaped (terms, columns)."""
        return self._fill(np.zeros((len(self.terms), columns)), weights, variables)

    def _fill(self, out: Array, weights: Array, variables: Variables) -> Array:
        summed = out.ndim == 2
        if self._formulas:
            kernel = self._summing_kernel if summed else self._tabulating_kernel
            kernel(out, weights, *(variables[name] for name in self._used))
        for k, term in enumerate(self.terms):
            if k not in self._formulas:
                values = self._call(term, (weights.size, out.shape[-1]), variables)
                out[k] = np.einsum("i,ij->j", weights, values) if summed else values
        if not np.isfinite(out).all():
            raise SampleError(
                f"{self.where}: a value is infinite or undefined; "
                "look for an overflow, a division by zero, or the log or root of a negative number"
            )
        return out

    def _call(self, function: Any, shape: tuple[int, int], variables: Variables) -> Array:
        spread = dict(variables)
        for name in (*self.rows, *self.columns, *self.cells):
            value = np.asarray(variables[name])
            spread[name] = np.broadcast_to(value[:, None] if name in self.rows else value, shape)
        result = np.asarray(function(spread))
        if result.shape != shape or result.dtype.kind not in "biuf":
            raise SampleError(
                f"{self.where}: the function returned {result.dtype} shaped {result.shape}; "
                f"return real numbers shaped {shape}, like its arguments"
            )
        return result

    @functools.cached_property
    def _formulas(self) -> dict[int, sympy.Expr]:
        return {k: term for k, term in enumerate(self.terms) if isinstance(term, sympy.Expr)}

    @functools.cached_property
    def _used(self) -> list[str]:
        return sorted({name.name for term in self._formulas.values() for name in term.free_symbols})

    @functools.cached_property
    def _summing_kernel(self) -> Callable[..., None]:
        return self._generate("out[{k}]", "out{k}[j] += weight * value{k}")

    @functools.cached_property
    def _tabulating_kernel(self) -> Callable[..., None]:
        return self._generate("out[{k}, i]", "out{k}[j] = value{k}")

    def _generate(self, target: str, store: str) -> Callable[..., None]:
        code, per_row = {}, ["weight = weights[i]"]
        for k, name in enumerate(self._used):
            per_row.append(f"b{k} = a{k}[i]" if name in self.rows or name in self.cells else f"b{k} = a{k}")
            code[name] = f"b{k}[j]" if name in self.columns or name in self.cells else f"b{k}"
        per_row += [f"out{k} = {target.format(k=k)}" for k in self._formulas]
        return load_generated(
            f"{PRELUDE}\n@kernel\n"
            f"def fill(out, weights, {', '.join(f'a{k}' for k in range(len(code)))}):\n"
            "    for i in range(weights.size):\n"
            + "".join(f"        {line}\n" for line in per_row)
            + "        for j in range(out.shape[-1]):\n"
            + assignments({f"value{k}": term for k, term in self._formulas.items()}, code, 12)
            + "".join(f"            {store.format(k=k)}\n" for k in self._formulas)
        ).fill
