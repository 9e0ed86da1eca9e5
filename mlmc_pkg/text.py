"""Numbers as people read them."""

import math


def duration(seconds: float) -> str:
    for unit, size, below in [("s", 1, 100), ("min", 60, 100), ("hours", 3600, math.inf)]:
        if (amount := seconds / size) < below:
            return f"{amount:,.0f} {unit}" if 10 <= amount < 1e7 else f"{amount:.2g} {unit}"
    return "for ever"


def with_error(value: float, error: float) -> tuple[str, str]:
    """A value and its error, the value to the second digit of the error."""
    if not (math.isfinite(value) and math.isfinite(error) and error > 0):
        return f"{value:.10g}", f"{error:.2g}"
    last = math.floor(math.log10(error)) - 1
    if -8 <= last <= 0:
        return f"{value:.{-last}f}", f"{error:.{-last}f}"
    digits = math.floor(math.log10(max(abs(value), error))) - last + 1
    return f"{value:.{min(digits, 17)}g}", f"{error:.2g}"


def spreadsheet_text(text: str) -> str:
    """A cell that a spreadsheet would take for a formula gets an apostrophe first."""
    return "'" * (text.lstrip().startswith(tuple("=+-@")) or text.startswith(("\t", "\r"))) + text
