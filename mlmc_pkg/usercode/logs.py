"""Logs and counters: values that a function adds to and never reads, so that they cannot change a sample.

They are left out of the function's key, which would otherwise change with every call. The name of a method proves
nothing, since a user's `add` or `write` may do anything. A value counts as a log only if it is of one of Python's or
NumPy's own types, whose behaviour is known.
"""

import ast
import collections
import functools
import inspect
import io
import sys
from types import FunctionType
from typing import Any

_ADDING = ("append", "extend", "add", "write")
_CONTAINERS = (list, set, bytearray, collections.deque)
_STREAMS = (io.TextIOWrapper, io.BufferedWriter, io.BufferedRandom, io.FileIO, io.StringIO, io.BytesIO)
_TABLES = (list, dict, collections.Counter, collections.defaultdict)

Write = ast.Call | ast.AugAssign


@functools.lru_cache(maxsize=4096)
def only_written(tree: ast.AST) -> dict[str, list[Write]]:
    """Return the names that appear only as in `log.append(x)`, `total += x` or `calls[k] += 1`, with those uses."""
    writes: dict[ast.AST, Write] = {}
    for node in ast.walk(tree):
        if isinstance(node, ast.AugAssign):
            writes[getattr(node.target, "value", node.target)] = node
        elif isinstance(node, ast.Expr) and isinstance(node.value, ast.Call):
            method = node.value.func
            if isinstance(method, ast.Attribute) and method.attr in _ADDING:
                writes[method.value] = node.value
    uses: dict[str, list[ast.Name]] = {}
    for node in ast.walk(tree):
        if isinstance(node, ast.Name):
            uses.setdefault(node.id, []).append(node)
    return {name: [writes[node] for node in nodes] for name, nodes in uses.items() if writes.keys() >= set(nodes)}


def is_log(value: Any, writes: list[Write]) -> bool:
    """Return whether each of these writes is known to change nothing but `value` itself."""
    return all(_is_harmless(value, write) for write in writes)


def _is_harmless(value: Any, write: Write) -> bool:
    if isinstance(write, ast.Call):
        return type(value) in _CONTAINERS + _STREAMS or value is sys.stdout or value is sys.stderr
    if isinstance(write.target, ast.Attribute):
        name = write.target.attr
        return _has_plain_attribute(value, name) and _is_total(vars(value)[name])
    if isinstance(write.target, ast.Subscript) and type(value) in _TABLES:
        makes_totals = getattr(value, "default_factory", None) in (None, int, float, list)
        return makes_totals and all(map(_is_total, value.values() if isinstance(value, dict) else value))
    return _is_total(value)


def _is_total(value: Any) -> bool:
    """Return whether `+=` on this value runs none of the user's code."""
    if type(value).__module__ == "numpy" and hasattr(value, "dtype"):
        return not value.dtype.hasobject
    return type(value) in (bool, int, float, complex, str, list)


def _has_plain_attribute(value: Any, name: str) -> bool:
    """Return whether setting this attribute just replaces an entry of the object's dictionary."""
    kind = type(value)
    intercepted = any(isinstance(getattr(kind, hook), FunctionType) for hook in ("__setattr__", "__getattribute__"))
    is_property = inspect.isdatadescriptor(getattr(kind, name, None))
    return name in getattr(value, "__dict__", {}) and not intercepted and not is_property
