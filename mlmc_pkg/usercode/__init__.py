"""Users' Python functions: loading them, and keying samples by their code."""

from mlmc_pkg.usercode.loading import Function, UserFunction, load_function

__all__ = ["Function", "UserFunction", "load_function"]
