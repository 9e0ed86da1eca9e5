"""Numbers and other text as people read them."""

import math
import re
from collections.abc import Mapping

_UNPRINTABLE = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028\u2029\ud800-\udfff\ufffe\uffff]")


def duration(seconds: float) -> str:
    for unit, size, below in [("s", 1, 100), ("min", 60, 100), ("hours", 3600, math.inf)]:
        if (amount := seconds / size) < below:
            return f"{amount:,.0f} {unit}" if 10 <= amount < 1e7 else f"{amount:.2g} {unit}"
    return "for ever"


def times(factor: float) -> str:
    return "" if math.isnan(factor) else f"{factor:,.0f}" if factor >= 10 else f"{factor:.2g}"


def with_error(value: float, error: float) -> tuple[str, str]:
    """A value and its error, the value to the second digit of the error."""
    if not (math.isfinite(value) and math.isfinite(error) and error > 0):
        return f"{value:.10g}", f"{error:.2g}"
    last = math.floor(math.log10(error)) - 1
    if -8 <= last <= 0:
        return f"{value:.{-last}f}", f"{error:.{-last}f}"
    digits = math.floor(math.log10(max(abs(value), error))) - last + 1
    return f"{value:.{min(digits, 17)}g}", f"{error:.2g}"


def answer_text(value: float, error: float, sign: str = "±") -> str:
    return "no estimate" if math.isnan(value) else f" {sign} ".join(with_error(value, error))


def interval_text(lower: float, upper: float, error: float) -> str:
    return "" if math.isnan(lower) else " to ".join(with_error(end, error)[0] for end in (lower, upper))


def evenly(count: int, most: int) -> list[int]:
    """At most so many of `count` places, the first and the last among them."""
    return sorted({round(k * ((count - 1) / max(most - 1, 1))) for k in range(most)})


def spreadsheet_text(text: str) -> str:
    """A cell that a spreadsheet would take for a formula gets an apostrophe first."""
    return "'" * (text.lstrip().startswith(tuple("=+-@")) or text.startswith(("\t", "\r"))) + text


def value_text(value: object) -> str:
    """A swept value, as a config would give it."""
    return f"{value:.12g}" if isinstance(value, float) else str(value).lower() if type(value) is bool else str(value)


def place_text(place: Mapping[str, object]) -> str:
    """A point of a sweep."""
    return ", ".join(f"{name} = {value_text(value)}" for name, value in place.items())


def printable(text: str, keep: str = "\n\t") -> str:
    """Return the text with control characters and lone surrogates written as escapes, such as `\\x00`.

    HDF5 cannot store a NUL, UTF-8 cannot encode a lone surrogate, and a terminal obeys control characters.
    The characters in `keep` stay as they are.
    """
    if text.isprintable():
        return text
    return _UNPRINTABLE.sub(lambda found: found[0] if found[0] in keep else ascii(found[0])[1:-1], text)
