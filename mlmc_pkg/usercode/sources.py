"""The source files behind a function that a config names, and a digest that ignores comments and layout."""

import ast
import functools
import importlib.machinery
import importlib.util
import os
import sys
import sysconfig
from collections.abc import Callable, Iterator
from pathlib import Path

from mlmc_pkg.files import digest, path_digest
from mlmc_pkg.usercode.printing import steady_text

_LIBRARIES = [Path(sysconfig.get_path("stdlib")), Path(__file__).parents[1]]


def is_local(path: Path) -> bool:
    """Whether a module is the user's own, rather than an installed library."""
    installed = {"site-packages", "dist-packages"} & set(path.parts)
    return not installed and not any(path.is_relative_to(folder) for folder in _LIBRARIES)


def is_installed(path: Path) -> bool:
    """Return whether a module is in a package that pip has put on the search path, as `pip install --target` does."""
    return any(map(_has_packages, path.parents[1:]))


@functools.cache
def _has_packages(folder: Path) -> bool:
    return str(folder) in map(os.path.abspath, sys.path) and any(folder.glob("*.dist-info"))


def local_modules(name: str, path: Path) -> dict[str, Path]:
    """This module and all that it imports, directly or not, from local files or its own package."""
    found, queue = {name: path}, [name]
    while queue:
        current = queue.pop()
        for imported in _imports(current, found[current]):
            file = None if imported in found else find_module(imported)
            if file and (is_local(file) or imported.partition(".")[0] == name.partition(".")[0]):
                found[imported] = file
                queue.append(imported)
    return found


def find_module(name: str) -> Path | None:
    """A module's file, found without running its packages."""
    top, *rest = name.split(".")
    try:
        spec = importlib.util.find_spec(top)
    except (ImportError, ValueError):
        return None
    for part in rest:
        if not spec or not spec.submodule_search_locations:
            return None
        spec = importlib.machinery.PathFinder.find_spec(part, list(spec.submodule_search_locations))
    return Path(spec.origin) if spec and spec.origin and spec.has_location else None


def _imports(name: str, path: Path) -> Iterator[str]:
    if path.suffix != ".py":
        return
    package = name.split(".") if path.stem == "__init__" else name.split(".")[:-1]
    targets = [package]
    for node in ast.walk(ast.parse(path.read_bytes(), path)):
        if isinstance(node, ast.Import):
            targets += [alias.name.split(".") for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            parent = package[: len(package) - node.level + 1] if node.level else []
            parent = parent + (node.module.split(".") if node.module else [])
            targets += [parent + [alias.name] for alias in node.names]
    for parts in targets:
        if parts and parts[0] not in sys.stdlib_module_names:
            yield from (".".join(parts[: k + 1]) for k in range(len(parts)))


def code_digest(path: Path, printed: Callable[[ast.AST], str] = steady_text) -> str:
    """Return the digest of a module's file, without its comments, docstrings and layout."""
    if path.suffix != ".py":
        return path_digest(path)
    return digest(printed(without_docstrings(ast.parse(path.read_bytes(), path))))


def without_docstrings(tree: ast.AST) -> ast.AST:
    """Remove the docstrings from a syntax tree, in place, and return it."""
    for node in ast.walk(tree):
        if isinstance(node, ast.Module | ast.FunctionDef | ast.ClassDef) and ast.get_docstring(node) is not None:
            del node.body[0]
    return tree
