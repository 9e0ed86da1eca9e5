"""What is kept of a run beside its numbers."""

from collections.abc import Iterable
from typing import NamedTuple, Self

from mlmc_pkg.text import printable


class _Fields(NamedTuple):
    names: tuple[str, ...]
    line: str  # the text that the outputs were read from
    doubt: str  # why that may be the wrong text


class Note(_Fields):
    """What a user's model shows of its outputs only by running.

    The model chooses this text, so it is made printable here, before it reaches a file or a terminal.
    """

    __slots__ = ()

    def __new__(cls, names: Iterable[str] = (), line: str = "", doubt: str = "") -> Self:
        safe_names = tuple([printable(name, keep="") for name in names])
        return super().__new__(cls, safe_names, printable(line), printable(doubt))

    def quoted(self) -> str:
        return f" The outputs were read from lines such as {self.line!r}." if self.line else ""
