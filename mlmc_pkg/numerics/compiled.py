"""Numba with this package's settings, and a disk cache that is safe for jobs that start together.

LLVM vectorises a loop only if the path is its innermost index and it calls nothing from libm:
use the functions of `fastmath`, and mark every callee `@inline`.
"""

import contextlib
import fcntl
import functools
import os
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from types import ModuleType
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numpy.typing import NDArray

from mlmc_pkg.files import cache_home, digest, is_writable, write_atomically
from mlmc_pkg.numerics.checksums import read_array, verified_kernel_files, write_array

Array = NDArray[np.float64]
Function = TypeVar("Function", bound=Callable[..., Any])

LANES = 256
"""Paths per tile: enough to fill the vector units, few enough for their state to stay in the L1 cache."""

_OPTIONS = {"error_model": "numpy", "fastmath": {"contract"}, "no_cfunc_wrapper": True}
_compile_seconds = 0.0
_held: set[Path] = set()


def inline(function: Function) -> Function:
    """A `leaf` that is inlined, so that the caller's loop vectorises."""
    return cast(Function, numba.njit(forceinline=True, _nrt=False, **_OPTIONS)(function))


def leaf(function: Function) -> Function:
    """A part of a kernel that neither makes nor returns arrays, and so is spared counting references."""
    return cast(Function, numba.njit(_nrt=False, **_OPTIONS)(function))


def spliced(function: Function) -> Function:
    """Merged into its caller before compiling. A `leaf` would compile all that it calls once more."""
    return cast(Function, numba.njit(inline="always")(function))


def routine(function: Function) -> Function:
    """A part of a kernel that may make and return arrays."""
    return cast(Function, numba.njit(**_OPTIONS)(function))


def kernel(function: Function) -> Function:
    """A function called from Python: compiled once per machine, then loaded from disk."""
    return _cached(function, _OPTIONS)


def leaf_kernel(function: Function) -> Function:
    """A `kernel` that neither makes nor returns arrays, and so is spared counting references."""
    return _cached(function, _OPTIONS | {"_nrt": False})


def summing_kernel(function: Function) -> Function:
    """A `kernel` whose sums may be reordered, so that they vectorise."""
    return _cached(function, _OPTIONS | {"fastmath": {"contract", "reassoc", "nsz"}})


def compile_seconds() -> float:
    """The time that this process has spent compiling and loading kernels, which no sample is charged."""
    return _compile_seconds


@functools.cache
def load_generated(source: str) -> ModuleType:
    """Import generated kernels. Numba caches only functions that have a file, so they are given one."""
    name = f"mlmc_generated_{digest(source)}"
    path = cache_folder() / "generated" / f"{name}.py"
    if not path.is_file() or path.read_bytes() != source.encode():
        write_atomically(path, source)
    module = sys.modules[name] = ModuleType(name)
    module.__file__ = str(path)
    exec(compile(source, path, "exec"), vars(module))  # an import would trust cached bytecode, which may be damaged
    return module


def remembered(name: str, make: Callable[[], Array]) -> Array:
    """An array that depends on `name` alone: made once per machine like a kernel, and again if it is damaged."""
    path = cache_folder() / "arrays" / f"{digest(name)}.npy"
    if (array := read_array(path)) is None:
        write_array(path, array := make())
    return array


@functools.cache
def cache_folder() -> Path:
    """$MLMC_CACHE, else the user's cache folder, else a fresh temporary one."""
    folder = Path(os.environ.get("MLMC_CACHE") or cache_home() / "mlmc_pkg").absolute()
    if is_writable(folder):
        return folder
    remedy = "Set MLMC_CACHE to a folder that you may write to."
    print(f"Warning: {folder} cannot be written, so kernels are compiled anew each time. {remedy}", file=sys.stderr)
    return Path(tempfile.mkdtemp(prefix="mlmc-cache-"))


def _cached(function: Function, options: dict[str, Any]) -> Function:
    # Numba misses a change to a callee in another file, so the folder is named after all their sources.
    sources = sorted(map(_source_digest, _modules_used(function.__module__, {__name__})))
    folder = cache_folder() / "kernels" / digest("".join(sources))
    previous, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(folder)
    try:
        dispatcher = numba.njit(cache=True, nogil=True, **options)(function)
    finally:
        numba.config.CACHE_DIR = previous
    if not numba.config.DISABLE_JIT:
        dispatcher.compile = _compiling(Path(dispatcher.stats.cache_path), function.__name__, dispatcher.compile)
    return cast(Function, dispatcher)


def _modules_used(name: str, found: set[str]) -> set[str]:
    found.add(name)
    for value in list(vars(sys.modules[name]).values()):
        if isinstance(value, ModuleType | numba.core.dispatcher.Dispatcher):
            other = value.__name__ if isinstance(value, ModuleType) else value.__module__
            if other.startswith("mlmc_") and other not in found:
                _modules_used(other, found)
    return found


@functools.cache
def _source_digest(module: str) -> str:
    return digest(Path(str(sys.modules[module].__file__)).read_bytes())


def _compiling(folder: Path, name: str, compile_or_load: Callable[[Any], Any]) -> Callable[[Any], Any]:
    def one_at_a_time(signature: Any) -> Any:
        global _compile_seconds
        before, start = _compile_seconds, time.process_time()
        with _locked(folder / f"{name}.lock"), verified_kernel_files(folder, name):
            result = compile_or_load(signature)
        _compile_seconds = before + time.process_time() - start
        return result

    return one_at_a_time


@contextlib.contextmanager
def _locked(path: Path) -> Iterator[None]:
    """Without file locks two jobs may compile the same kernel, which wastes seconds and harms nothing."""
    with contextlib.ExitStack() as stack:
        if path not in _held:
            with contextlib.suppress(OSError):
                fcntl.flock(stack.enter_context(path.open("ab")), fcntl.LOCK_EX)
            _held.add(path)
            stack.callback(_held.discard, path)
        yield
