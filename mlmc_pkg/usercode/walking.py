"""The walk from a value through everything that it refers to, which the descriptions in keys are made by."""

import functools
import inspect
from abc import ABC, abstractmethod
from collections.abc import Callable
from pathlib import Path
from types import FunctionType, ModuleType
from typing import Any, Self

from mlmc_pkg.usercode.sources import is_installed, is_local

MOST_VISITS = 5_000
"""A walk that visits more functions, classes and modules than this has met a library outside site-packages."""

Describe = Callable[[Any], Any]


class _TooLong(Exception):
    pass


class Walk(ABC):
    """One walk over a value. A subclass says what the parts of each kind of value are.

    A `thorough` walk describes a function each time that it is met. Any other describes it only once, and takes
    whatever pip has installed for a library, wherever that is.
    """

    def __init__(self, thorough: bool) -> None:
        self.thorough, self.visits = thorough, 0
        self.covered: set[tuple[FunctionType | ModuleType, str]] = set()  # see `cover`
        self._seen: dict[int, tuple[int, Any]] = {}  # the values are kept, so that no id is used again

    @classmethod
    def over(cls, value: Any) -> tuple[Any, Self]:
        """Return the description of a value, and the walk that made it."""
        try:
            return (walk := cls(thorough=True)).describe(value), walk
        except (_TooLong, RecursionError):
            return (walk := cls(thorough=False)).describe(value), walk

    def describe(self, value: Any, inside: tuple[int, ...] = ()) -> Any:
        """Return a value as JSON data. `inside` holds the ids of the values that it is a part of."""
        if value is None or self.is_scalar(value):
            return int(value) if isinstance(value, float) and value.is_integer() else value
        if id(value) in inside:
            return "itself"
        if isinstance(value, FunctionType | ModuleType | type):
            self.visits += 1
            if self.thorough and self.visits > MOST_VISITS:
                raise _TooLong
            if not self.thorough and (first := self._seen.setdefault(id(value), (self.visits, value))[0]) < self.visits:
                return f"as visit {first}"
        return self.parts(value, functools.partial(self.describe, inside=(*inside, id(value))))

    @abstractmethod
    def is_scalar(self, value: Any) -> bool:
        """Return whether a value is a number or a text that stands for itself."""

    @abstractmethod
    def parts(self, value: Any, inner: Describe) -> Any:
        """Return the description of any other value. `inner` describes one of its parts."""

    def cover(self, function: FunctionType, values: dict[str, Any]) -> dict[str, Any]:
        """Record that a function's code is described, with these values that it reads, and return them.

        A user's module is recorded as itself, whichever function reads it. A library's is not recorded, as its name
        says nothing that the code does not.
        """
        self.covered.add((function, ""))
        for name, value in values.items():
            if not isinstance(value, ModuleType):
                self.covered.add((function, name))
            elif self.is_users(value):
                self.covered.add((value, ""))
        return values

    def is_local(self, file: str) -> bool:
        """Return whether a source file is the user's own."""
        return is_local(Path(file)) and (self.thorough or not is_installed(Path(file)))

    def is_users(self, value: ModuleType | type) -> bool:
        """Return whether a module or a class is the user's own."""
        module = inspect.getmodule(value)
        file = getattr(module, "__file__", None)
        return self.is_local(file) if file else module is None or module.__name__ == "__main__"
