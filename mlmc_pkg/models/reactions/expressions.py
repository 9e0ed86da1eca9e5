"""Formulas as plain trees, which both a config's text and SBML's MathML are read into.

Nothing is rearranged, so a comparison such as X / 49 >= 1 rounds as its author wrote it.
"""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence

import sympy

from mlmc_pkg.numerics.formulas.evaluation import Tree, evaluate

TIME, CLOCK = "#time", "#clock"
"""Time, and time where it is only compared with a constant, so that the formula just switches there."""
COMPARISONS = ("step", "above", "at_least")
JUMPS = (*COMPARISONS, "floor")


def apply(operation: str, *operands: Tree) -> Tree:
    """The tree of an operation, with constants folded and whole powers multiplied out."""
    first, last = operands[0], operands[-1]
    if all(isinstance(operand, float) for operand in operands):
        return float(evaluate((operation, *operands), {}))
    if operation in ("times", "divide", "power") and last == 1.0:
        return first
    if operation == "power" and isinstance(last, float) and last.is_integer() and 0 < abs(last) <= 64:
        product = combine("times", [first] * int(abs(last)))
        return product if last > 0 else ("divide", 1.0, product)
    if operation == "step" and (line := affine(first)) and set(line) - {""} == {TIME} and line[TIME]:
        moment = -line.get("", 0.0) / line[TIME]
        return "step", ("minus", CLOCK, moment) if line[TIME] > 0 else ("minus", moment, CLOCK)
    return operation, *operands


def combine(operation: str, operands: Sequence[Tree]) -> Tree:
    """Any number of operands, as a shallow tree."""
    if len(operands) < 2:
        return operands[0] if operands else float(operation == "times")
    half = (len(operands) + 1) // 2
    return apply(operation, combine(operation, operands[:half]), combine(operation, operands[half:]))


def from_sympy(expression: sympy.Expr, meaning: Callable[[str], Tree]) -> Tree:
    if expression.is_Symbol:
        return meaning(expression.name)
    if expression.is_Number:
        return float(expression)
    above, below = sympy.fraction(expression, exact=True) if expression.is_Mul else (expression, 1)
    if below != 1:
        return apply("divide", from_sympy(above, meaning), from_sympy(below, meaning))
    operands = [from_sympy(argument, meaning) for argument in expression.args]
    if expression.is_Add or expression.is_Mul:
        operands.sort(key=lambda operand: not isinstance(operand, float))
        return combine("plus" if expression.is_Add else "times", operands)
    if expression.is_Pow:
        return apply("sqrt", operands[0]) if operands[1] == 0.5 else apply("power", *operands)
    return apply(type(expression).__name__.lower(), *operands)


def substituted(tree: Tree, values: Mapping[str, Tree]) -> Tree:
    if isinstance(tree, tuple):
        return apply(tree[0], *(substituted(operand, values) for operand in tree[1:]))
    return values.get(tree, tree) if isinstance(tree, str) else tree


def replaced(tree: Tree, values: Mapping[Tree, Tree]) -> Tree:
    """Return the formula with whole parts exchanged for others, the outermost first. Nothing is folded."""
    if tree in values:
        return values[tree]
    return (tree[0], *(replaced(operand, values) for operand in tree[1:])) if isinstance(tree, tuple) else tree


def is_sum(tree: Tree) -> bool:
    return isinstance(tree, tuple) and tree[0] in ("plus", "minus")


def jumps(tree: Tree) -> bool:
    """Tell whether a formula holds a comparison or a floor."""
    return any(isinstance(part, tuple) and part[0] in JUMPS for part in parts(tree))


def difference(comparison: tuple) -> Tree:
    """Return the formula whose sign decides one of the COMPARISONS."""
    return comparison[1] if comparison[0] == "step" else apply("minus", *comparison[1:])


def may_be_undefined(tree: Tree) -> bool:
    def risky(part: Tree) -> bool:
        if isinstance(part, tuple) and part[0] == "divide":
            return not (isinstance(part[2], float) and part[2])
        if isinstance(part, tuple):
            return part[0] in ("log", "sqrt", "power")
        return isinstance(part, float) and not math.isfinite(part)

    return any(map(risky, parts(tree)))


def parts(tree: Tree) -> Iterator[Tree]:
    yield tree
    if isinstance(tree, tuple):
        for operand in tree[1:]:
            yield from parts(operand)


def names(tree: Tree) -> set[str]:
    return {part for part in parts(tree) if isinstance(part, str)}


def switches(tree: Tree) -> set[float]:
    """The times at which the value may jump."""
    comparisons = [part for part in parts(tree) if isinstance(part, tuple) and CLOCK in part]
    return {operand for part in comparisons for operand in part if isinstance(operand, float)}


def affine(tree: Tree) -> dict[str, float] | None:
    """The coefficient of each variable, with the constant under '', if the tree is plainly affine."""
    if not isinstance(tree, tuple):
        return {tree: 1.0} if isinstance(tree, str) else {"": tree}
    operation, first, last = tree[0], tree[1], tree[-1]
    if operation in ("plus", "minus"):
        weights = [(1.0, first), (1.0 if operation == "plus" else -1.0, last)]
    elif operation == "times" and isinstance(first, float):
        weights = [(first, last)]
    elif operation in ("times", "divide") and isinstance(last, float) and last:
        weights = [(last if operation == "times" else 1 / last, first)]
    else:
        return None
    total: dict[str, float] = {}
    for weight, operand in weights:
        if (line := affine(operand)) is None:
            return None
        total |= {name: total.get(name, 0.0) + weight * slope for name, slope in line.items()}
    return total
