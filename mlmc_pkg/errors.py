"""Faults that a user can mend. Each message says where, why and what to do."""

import difflib
from collections.abc import Iterable
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import xarray


class MLMCError(Exception):
    """The base of all errors that are shown without a traceback."""


class ConfigError(MLMCError, ValueError):
    """A study that cannot be run as written."""


class SampleError(MLMCError):
    """A model failed to give a sample."""


class NotConverged(MLMCError):
    """The tolerance was not met. `result` is the dataset as far as it got."""

    def __init__(self, message: str, result: "xarray.Dataset") -> None:
        super().__init__(message)
        self.result = result

    def __reduce__(self) -> tuple[type, tuple[str, "xarray.Dataset"]]:
        return type(self), (str(self), self.result)


def suggestion(name: object, valid: Iterable[str]) -> str:
    """The remedy for an unknown name: the nearest valid one, or else all of them."""
    by_lower = {choice.lower(): choice for choice in valid}
    near = difflib.get_close_matches(str(name).lower(), by_lower, n=1)
    if near:
        return f"did you mean '{by_lower[near[0]]}'?"
    return f"choose from: {', '.join(by_lower.values())}" if by_lower else "remove it"
