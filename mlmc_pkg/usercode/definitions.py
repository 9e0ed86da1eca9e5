"""The source of a function that is already in memory.

Bytecode differs between versions of Python and source does not, so source makes the better key. A file may have been
edited since it was imported, however, so its text is believed only if it compiles to the very code that will run.
"""

import __future__

import ast
import copy
import functools
import linecache
import warnings
from collections.abc import Iterator
from types import CodeType

from mlmc_pkg.usercode.printing import steady_text
from mlmc_pkg.usercode.sources import without_docstrings

Definition = ast.FunctionDef | ast.AsyncFunctionDef | ast.Lambda


def definition_of(code: CodeType) -> Definition | None:
    """Return the syntax tree that `code` was compiled from, or None if it cannot be found."""
    return _definition(code, code.co_filename)


def definition_text(definition: Definition) -> str:
    """Return a function's parameters and body as text. Its name, decorators and annotations do not change a run."""
    tree = copy.deepcopy(definition)
    if not isinstance(tree, ast.Lambda):
        tree.name, tree.decorator_list, tree.returns = "_", [], None
    for parameter in ast.walk(tree.args):
        if isinstance(parameter, ast.arg):
            parameter.annotation = None
    return steady_text(without_docstrings(tree))


def nested_code(code: CodeType) -> Iterator[CodeType]:
    """Yield this code, and that of the functions, classes and comprehensions within it."""
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from nested_code(constant)


@functools.lru_cache(maxsize=4096)
def _definition(code: CodeType, file: str) -> Definition | None:
    """Try the text that `linecache` holds, which includes the cells of a notebook, and then the file as it is now."""
    if found := _find(code, "".join(linecache.getlines(file))):
        return found
    linecache.checkcache(file)
    return _find(code, "".join(linecache.getlines(file)))


def _find(code: CodeType, text: str) -> Definition | None:
    flags = code.co_flags & __future__.annotations.compiler_flag
    # A module is compiled as a whole, but a notebook compiles each statement apart, which gives other bytecode.
    if not (code in _compiled(text, flags, apart=False) or code in _compiled(text, flags, apart=True)):
        return None
    candidates = [node for node in _definitions(text).get(code.co_firstlineno, []) if _may_be(node, code)]
    innermost = [node for node in candidates if not any(x is not node and x in candidates for x in ast.walk(node))]
    return innermost[0] if len(innermost) == 1 else None


def _may_be(node: Definition, code: CodeType) -> bool:
    """Tell apart the definitions that start on one line: by name, or for a lambda by the places of its instructions."""
    if not isinstance(node, ast.Lambda):
        return node.name == code.co_name
    body = node.body
    start, end = (body.lineno, body.col_offset), (body.end_lineno or 0, body.end_col_offset or 0)
    return code.co_name == "<lambda>" and all(
        start <= (line, column or 0) and (last_line, last_column) <= end
        for line, last_line, column, last_column in code.co_positions()
        if line and last_line and last_column
    )


@functools.lru_cache(maxsize=64)
def _parsed(text: str) -> ast.Module:
    try:
        with warnings.catch_warnings(action="ignore"):
            return ast.parse(text)
    except (SyntaxError, ValueError):
        return ast.Module([], [])


@functools.lru_cache(maxsize=64)
def _definitions(text: str) -> dict[int, list[Definition]]:
    """Return the definitions in a text by their first line, which is that of their first decorator."""
    found: dict[int, list[Definition]] = {}
    for node in ast.walk(_parsed(text)):
        if isinstance(node, Definition):
            first = [*getattr(node, "decorator_list", []), node][0]
            found.setdefault(first.lineno, []).append(node)
    return found


@functools.lru_cache(maxsize=64)
def _compiled(text: str, flags: int, apart: bool) -> set[CodeType]:
    """Return all the code in a text, with its statements compiled together or `apart`."""
    tree = _parsed(text)
    found: set[CodeType] = set()
    for module in [ast.Module([statement], []) for statement in tree.body] if apart else [tree]:
        try:
            with warnings.catch_warnings(action="ignore"):
                found.update(nested_code(compile(module, "<source>", "exec", flags, dont_inherit=True)))
        except SyntaxError:  # a notebook allows some statements that a module does not, such as `await`
            continue
    return found
