"""Reading output that holds NULs or other control characters, such as an unfilled Fortran or C buffer."""

import re
from collections.abc import Callable
from typing import Any, TypeVar

from mlmc_pkg.models.external.tables.rows import line_at

Result = TypeVar("Result", bound=tuple[Any, ...])

_CHARACTERS = "".join(map(chr, [*range(0x09), *range(0x0E, 0x1B), *range(0x1C, 0x20), 0x7F]))
"""The control characters that are not white space, apart from the escape that starts a colour code."""
_RUN = re.compile(f"[{_CHARACTERS}]+")
_IN_PLACE_OF_DIGITS = re.compile(r"\0(?<=[^\n\0]\0)\0*+(?=[.\d])|\0(?<=[.\d]\0)\0++\Z")
_COLOUR = re.compile(r"\x1b\[[\d;]*[mK]")


def without_colours(output: str) -> str:
    return _COLOUR.sub("", output)


def names_controls(pattern: str) -> bool:
    """Return whether a regular expression itself looks for control characters."""
    return bool(_RUN.search(pattern) or re.search(r"\\(?:x0[0-8]|0(?!33))", pattern))


def read_past_controls(read: Callable[[str], Result], output: str) -> Result:
    """Return `read(output)`, whose first item is the numbers, provided that no control character bears on them.

    Such a character may be padding, a separator, or a byte that has overwritten a digit. The output is read in each
    of these ways, and a ValueError is raised unless all give the same numbers.
    """
    if not any(character in output for character in _CHARACTERS):
        return read(output)
    texts = [_RUN.sub("", output), _RUN.sub(" ", output), _RUN.sub("", _IN_PLACE_OF_DIGITS.sub("9", output))]
    results, errors = [], []
    for text in dict.fromkeys(texts):
        try:
            results.append(read(text))
        except ValueError as error:
            errors.append(error)
    if not results:
        raise errors[0]
    if errors or any(result[0] != results[0][0] for result in results):
        touching = [run.start() for run in _RUN.finditer(output) if _touches_digit(output, run)]
        line = line_at(output, touching[-1] if touching else max(map(output.rfind, _CHARACTERS)))
        raise ValueError(
            f"the NULs or control characters in {line.cited(output)} leave it unclear which number is meant. "
            "Trim the solver's text buffers before it prints them, or write the outputs to a file of their own."
        )
    return results[0]


def _touches_digit(output: str, run: re.Match[str]) -> bool:
    return output[run.start() - 1 : run.start()].isdigit() or output[run.end() : run.end() + 1].isdigit()
