"""Users' formulas: parsed against a whitelist, never evaluated as Python, and printed as kernel source."""

from mlmc_pkg.numerics.formulas.calculus import derivative, value
from mlmc_pkg.numerics.formulas.parser import Formula, check_names, parse, symbol
from mlmc_pkg.numerics.formulas.printer import PRELUDE, assignments, evaluator, source

__all__ = [
    "PRELUDE",
    "Formula",
    "assignments",
    "check_names",
    "derivative",
    "evaluator",
    "parse",
    "source",
    "symbol",
    "value",
]
