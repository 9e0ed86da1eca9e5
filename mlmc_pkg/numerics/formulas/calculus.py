"""Derivatives of expressions."""

import functools

import sympy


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
