"""The three digests by which users' files and functions enter a key.

Code that builds a key takes them from `in_force()`. The same code then gives the key that an earlier release made, when
it is run within `as_released()`.
"""

import contextlib
import contextvars
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

from mlmc_pkg import files
from mlmc_pkg.usercode import earlier, objects, sources


class Digests(NamedTuple):
    """How one release turns what a sample depends on into data."""

    path: Callable[[Path], str]  # of a file or folder, by its bytes
    module: Callable[[Path], str]  # of a Python file, by its code
    value: Callable[[Any], Any]  # of a function or another object in memory


PRESENT = Digests(files.path_digest, sources.code_digest, objects.describe)
RELEASED = Digests(earlier.path_digest, earlier.code_digest, earlier.describe)

_in_force = contextvars.ContextVar("digests", default=PRESENT)


def in_force() -> Digests:
    """Return the digests that keys are made with."""
    return _in_force.get()


@contextlib.contextmanager
def as_released() -> Iterator[None]:
    """Make keys as releases up to 493a6d4 did, within this block."""
    token = _in_force.set(RELEASED)
    try:
        yield
    finally:
        _in_force.reset(token)
