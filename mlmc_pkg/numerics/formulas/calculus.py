"""Derivatives of expressions, and their values where compiling would not pay."""

import functools
from collections.abc import Mapping
from typing import Any

import numpy as np
import sympy

from mlmc_pkg.numerics.compiled import Array

_NUMPY: dict[str, Any] = {
    "Add": np.add,
    "Mul": np.multiply,
    "Pow": np.power,
    "Power": np.power,
    "Maximum": np.maximum,
    "Step": lambda x: np.heaviside(x, 0.0),
    "Abs": np.abs,
} | {name: getattr(np, name) for name in ("abs", "sign", "exp", "log", "sin", "cos", "tanh")}


def derivative(expression: sympy.Expr, name: str) -> sympy.Expr:
    """A jump counts as flat. SymPy's `diff` overflows the stack on deep formulas, and is slow on products."""

    @functools.cache
    def slope(e: sympy.Expr) -> sympy.Expr:
        if e.is_Atom or isinstance(e, sympy.sign):
            return sympy.Integer(bool(e.is_Symbol and e.name == name))
        slopes = [slope(argument) for argument in e.args]
        if e.is_Add or all(inner == 0 for inner in slopes):
            return sympy.Add(*slopes)
        if e.is_Mul:
            left, right = sympy.Mul(*e.args[::2]), sympy.Mul(*e.args[1::2])
            return slope(left) * right + left * slope(right)
        if e.is_Pow:  # the parser leaves only numbers in these exponents
            return e.exp * e.base ** (e.exp - 1) * slopes[0]
        return sympy.Add(*(e.fdiff(k + 1) * inner for k, inner in enumerate(slopes) if inner != 0))

    return slope(expression)


def value(expression: sympy.Expr, values: Mapping[str, Array | float]) -> Array:
    """The expression in NumPy, shaped as all the values broadcast. Where it is undefined it is NaN."""

    @functools.cache
    def of(e: sympy.Expr) -> Any:
        if e.is_Atom:
            return np.asarray(values[e.name] if e.is_Symbol else float(e), float)
        function, arguments = _NUMPY[type(e).__name__], [of(argument) for argument in e.args]
        return functools.reduce(function, arguments) if len(arguments) > 1 else function(*arguments)

    with np.errstate(all="ignore"):
        return np.full(np.broadcast_shapes(*map(np.shape, values.values())), of(expression))
