"""The digests of releases up to 493a6d4, by which the samples that they stored are still found.

Nothing in this file may change what it returns. Where a digest left out something that a sample depends on, nobody can
tell what its samples were drawn with. `INCOMPLETE` then takes its place, and gives a key that no store has.
"""

import ast
import contextlib
import dis
import functools
import inspect
import pickle
import textwrap
from collections.abc import Mapping
from pathlib import Path
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

from mlmc_pkg import files
from mlmc_pkg.usercode import sources
from mlmc_pkg.usercode.definitions import nested_code
from mlmc_pkg.usercode.logs import only_written
from mlmc_pkg.usercode.objects import Description
from mlmc_pkg.usercode.walking import Describe, Walk

INCOMPLETE = "incomplete"


def path_digest(path: Path) -> str:
    """Return the digest of a file or folder. It took in clutter such as `.DS_Store`, but no linked folder."""
    if not path.is_dir():
        return files.path_digest(path)
    inside = [entry for entry in path.rglob("*") if "__pycache__" not in entry.parts]
    if any(
        entry.is_symlink() and entry.is_dir() and not entry.resolve().is_relative_to(path.resolve()) for entry in inside
    ):
        return INCOMPLETE
    return files.listing_digest(path, [entry for entry in inside if entry.is_file()])


def code_digest(path: Path) -> str:
    """Return the digest of a module as the running version of Python prints it."""
    with contextlib.suppress(ValueError):  # Python 3.11 cannot print some f-strings
        return sources.code_digest(path, ast.unparse)
    return INCOMPLETE


def describe(value: Any) -> Any:
    """Return the description of a value by its bytecode and pickles."""
    description, walk = _Description.over(value)
    return description if Description.over(value)[1].covered <= walk.covered else INCOMPLETE


class _Description(Walk):
    def is_scalar(self, value: Any) -> bool:
        return isinstance(value, int | float | str)

    def parts(self, value: Any, inner: Describe) -> Any:
        if hasattr(type(value), "_mlmc_identity"):
            return inner(value._mlmc_identity())
        value = getattr(value, "py_func", value)  # the source of a Numba function
        if isinstance(value, Mapping):
            return {str(key): inner(item) for key, item in value.items()}
        if isinstance(value, list | tuple):
            return [inner(item) for item in value]
        if isinstance(value, set | frozenset):
            return sorted(repr(inner(item)) for item in value)
        if isinstance(value, functools.partial):
            return inner([value.func, value.args, value.keywords])
        if isinstance(value, MethodType):
            return inner([value.__func__, value.__self__])
        if isinstance(value, CodeType):
            return inner([value.co_code.hex(), value.co_consts, value.co_names, value.co_varnames])
        if isinstance(value, FunctionType) and self.is_local(value.__code__.co_filename):
            read = self.cover(value, _values_read(value))
            return inner([value.__code__, value.__defaults__, value.__kwdefaults__, read])
        if isinstance(value, ModuleType | type) and self.is_users(value):
            members = {k: v for k, v in vars(value).items() if not k.startswith("__") or inspect.isfunction(v)}
            return inner([members, getattr(value, "__bases__", ())])
        if isinstance(value, ModuleType | type):
            return value.__name__
        if isinstance(value, property | staticmethod | classmethod):
            return inner(value.fget if isinstance(value, property) else value.__func__)
        if hasattr(value, "__wrapped__"):
            return inner(value.__wrapped__)
        if hasattr(value, "__dict__") and self.is_users(type(value)):
            return inner([type(value), vars(value)])
        try:
            return files.digest(pickle.dumps(value, protocol=4))
        except Exception:
            return repr(value)


def _values_read(function: FunctionType) -> dict[str, Any]:
    """Return a function's globals and closure variables, without any that it only seemed to write to."""
    steps = (step for code in nested_code(function.__code__) for step in dis.get_instructions(code))
    names = {step.argval for step in steps if step.opname == "LOAD_GLOBAL"}
    values = {name: function.__globals__.get(name) for name in sorted(names)}
    with contextlib.suppress(ValueError):  # a closure variable has no value yet
        values |= inspect.getclosurevars(function).nonlocals
    return {name: value for name, value in values.items() if name not in _only_written(function)}


@functools.lru_cache(maxsize=4096)
def _only_written(function: FunctionType) -> set[str]:
    try:
        return set(only_written(ast.parse(textwrap.dedent(inspect.getsource(function)))))
    except (OSError, SyntaxError):
        return set()
