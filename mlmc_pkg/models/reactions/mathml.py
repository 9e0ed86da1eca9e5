"""From libsbml's syntax trees to ours. True is 1 and false is 0."""

import functools
import math
from collections.abc import Callable, Mapping
from typing import Any

import libsbml

from mlmc_pkg.models.reactions.expressions import TIME, Tree, apply, combine, is_sum, may_be_undefined


def _greater(a: Tree, b: Tree) -> Tree:
    """A comparison with NaN is false. Plain ones are steps, in which a comparison of time can be recognised."""
    return apply("above", a, b) if may_be_undefined(("minus", a, b)) else apply("step", apply("minus", a, b))


def _at_least(a: Tree, b: Tree) -> Tree:
    return apply("at_least", a, b) if may_be_undefined(("minus", a, b)) else _not(_greater(b, a))


def _not(a: Tree) -> Tree:
    return apply("minus", 1.0, a)


def _negative(a: Tree) -> Tree:
    return apply("times", -1.0, a)


def _unequal(a: Tree, b: Tree) -> Tree:
    if may_be_undefined(("minus", a, b)):
        return _not(apply("times", _at_least(a, b), _at_least(b, a)))
    return apply("plus", _greater(a, b), _greater(b, a))


def _truth(a: Tree) -> Tree:
    return apply("gate", a, 1.0)


def _chain(relation: Callable[[Tree, Tree], Tree]) -> Callable[..., Tree]:
    return lambda *a: combine("times", list(map(relation, a, a[1:])))


def _piecewise(*a: Tree) -> Tree:
    """Value, condition, value, condition, ..., otherwise. A value that is not chosen may be undefined."""
    if len(a) < 2:
        return a[0] if a else math.nan
    if isinstance(a[1], float):
        return a[0] if a[1] else _piecewise(*a[2:])
    return apply("plus", apply("gate", a[1], a[0]), apply("gate", _not(_truth(a[1])), _piecewise(*a[2:])))


def _quotient(a: Tree, b: Tree) -> Tree:
    ratio = apply("divide", a, b)
    size = apply("floor", apply("abs", ratio))
    return _piecewise(size, _greater(ratio, 0.0), _negative(size))


def _hyperbolic(operation: str, a: Tree) -> Tree:
    return apply("times", 0.5, apply(operation, apply("exp", a), apply("exp", _negative(a))))


_SAME = {name.upper(): name for name in ("abs", "exp", "floor", "sin", "cos", "tanh", "power")} | {"LN": "log"}
_BUILDERS: dict[str, Callable[..., Tree]] = {
    **{f"FUNCTION_{name}": functools.partial(apply, ours) for name, ours in _SAME.items()},
    "NAME_TIME": lambda: TIME,
    "CONSTANT_TRUE": lambda: 1.0,
    "CONSTANT_FALSE": lambda: 0.0,
    "CONSTANT_PI": lambda: math.pi,
    "CONSTANT_E": lambda: math.e,
    "PLUS": lambda *a: combine("plus", a),
    "TIMES": lambda *a: combine("times", a),
    "MINUS": lambda *a: apply("minus", *a) if len(a) == 2 else _negative(*a),
    "DIVIDE": lambda a, b: apply("divide", a, b),
    "POWER": lambda a, b: apply("power", a, b),
    "FUNCTION_ROOT": lambda n, a: apply("sqrt", a) if n == 2.0 else apply("power", a, apply("divide", 1.0, n)),
    "FUNCTION_LOG": lambda base, a: apply("divide", apply("log", a), apply("log", base)),
    "FUNCTION_CEILING": lambda a: _negative(apply("floor", _negative(a))),
    "FUNCTION_TAN": lambda a: apply("divide", apply("sin", a), apply("cos", a)),
    "FUNCTION_ARCTAN": lambda a: apply("atan", a),
    "FUNCTION_SINH": functools.partial(_hyperbolic, "minus"),
    "FUNCTION_COSH": functools.partial(_hyperbolic, "plus"),
    "FUNCTION_MAX": lambda *a: combine("maximum", a),
    "FUNCTION_MIN": lambda *a: _negative(combine("maximum", list(map(_negative, a)))),
    "FUNCTION_QUOTIENT": _quotient,
    "FUNCTION_REM": lambda a, b: apply("minus", a, apply("times", b, _quotient(a, b))),
    "FUNCTION_PIECEWISE": _piecewise,
    "RELATIONAL_GT": _chain(_greater),
    "RELATIONAL_LT": _chain(lambda a, b: _greater(b, a)),
    "RELATIONAL_GEQ": _chain(_at_least),
    "RELATIONAL_LEQ": _chain(lambda a, b: _at_least(b, a)),
    "RELATIONAL_EQ": _chain(lambda a, b: _not(_unequal(a, b))),
    "RELATIONAL_NEQ": _unequal,
    "LOGICAL_NOT": lambda a: _not(_truth(a)),
    "LOGICAL_AND": lambda *a: combine("times", list(map(_truth, a))),
    "LOGICAL_OR": lambda *a: combine("maximum", list(map(_truth, a))),
    "LOGICAL_XOR": lambda *a: functools.reduce(_unequal, map(_truth, [0.0, *a])),
    "LOGICAL_IMPLIES": lambda a, b: _not(_greater(_truth(a), _truth(b))),
}
_BY_TYPE = {getattr(libsbml, f"AST_{name}"): builder for name, builder in _BUILDERS.items()}


def convert(
    node: Any, meaning: Callable[[str], Tree], functions: Mapping[str, Any], where: str, factors: list[Tree]
) -> Tree:
    """Return the tree of a formula, and append to `factors` each sum that is an operand of a product or a quotient.

    The tree alone does not show those, because a factor of 1 is folded away.
    """
    if node is None:
        raise ValueError(f"{where} has no formula; add one")
    kind, name = node.getType(), node.getName()
    if node.isNumber() or kind == libsbml.AST_NAME_AVOGADRO:
        return float(node.getValue())
    if kind == libsbml.AST_NAME:
        return meaning(name)
    operands = [convert(node.getChild(k), meaning, functions, where, factors) for k in range(node.getNumChildren())]
    if kind in (libsbml.AST_TIMES, libsbml.AST_DIVIDE):
        factors.extend(filter(is_sum, operands))
    if kind == libsbml.AST_FUNCTION and name in functions:
        function = functions[name]
        if "sbml.org/annotations/distribution" in function.getAnnotationString():
            raise ValueError(
                f"{where} calls '{name}', which is annotated as a distribution, and that is not supported; "
                "give the parameter that it sets under `random`, or remove the annotation to use its formula"
            )
        arguments = {function.getArgument(k).getName(): value for k, value in enumerate(operands)}
        return convert(function.getBody(), arguments.__getitem__, functions, f"the function '{name}'", factors)
    if kind not in _BY_TYPE:
        name = {libsbml.AST_FUNCTION_DELAY: "delay", libsbml.AST_FUNCTION_RATE_OF: "rateOf"}.get(kind, name)
        raise ValueError(f"{where} uses the function '{name}', which is not supported; rewrite it")
    return _BY_TYPE[kind](*operands)
