"""What is kept of a run beside its numbers."""

from typing import NamedTuple


class Note(NamedTuple):
    """What a user's model shows of its outputs only by running."""

    names: tuple[str, ...] = ()
    line: str = ""  # the text that they were read from
    doubt: str = ""  # why that may be the wrong text

    def quoted(self) -> str:
        return f" The outputs were read from lines such as {self.line!r}." if self.line else ""
