"""Where a table ends: whether rows that follow other lines carry it on, or belong to another table.

The evidence is the kind of lines in the gap, and whether the first column, mostly a time or an index, goes on.
"""

import enum
import functools
import math
import re
from typing import NamedTuple

from mlmc_pkg.models.external.tables.headers import has_width, is_calculix_title, names_for
from mlmc_pkg.models.external.tables.rows import (
    END,
    IGNORED,
    Layout,
    Line,
    Run,
    Separator,
    is_comment,
    is_missing,
    is_prose,
    is_ruler,
    is_warning,
    lines_from,
    runs,
)

LAMMPS_FOOTER = "Loop time of "
"""LAMMPS closes every thermo table with this line."""

_PROGRESS = re.compile(
    r"\b(?:writ(?:ing|ten)|sav(?:ing|ed)|checkpoint|restart|remesh|refining|adapting|reducing|retry|switching|rejected)"
    r".*(?<!:)$",
    re.IGNORECASE,
)
_TIME = re.compile(r"(?:t|it|iter\w*|time\w*|step|inc\w*|cycle)\b", re.IGNORECASE)
_ENTITY = re.compile(r"node|elem|element|id", re.IGNORECASE)
"""After a blank line, these words start a header rather than a remark."""


class Link(enum.Enum):
    """How the rows after a gap relate to the table before it."""

    SAME_TABLE = enum.auto()
    OTHER_TABLE = enum.auto()
    UNCLEAR = enum.auto()


class Trend(NamedTuple):
    """How a row's first cell compares with those of the table so far."""

    onward: bool = False  # it lies beyond them, in their direction
    in_step: bool = False  # and by their last increment
    back: bool = False  # they rose, and it falls
    anew: bool = False  # it is back at their start


class Table(NamedTuple):
    """A table as far as it has been read."""

    layout: Layout
    names: list[str]
    rows: Run

    @property
    def is_timed(self) -> bool:
        """Whether the first column is named as a time or a count of steps."""
        return bool(self.names and _TIME.match(self.names[0]))

    def key(self, row: Line) -> float:
        """Return the number in a row's first cell, or NaN."""
        return _first_number(row.text, self.layout.separator)

    def trend(self, row: Line) -> Trend:
        if len(self.layout.numeric) == 1:  # the first column is the result itself
            return Trend()
        first, last, new = self.key(self.rows.first), self.key(self.rows.last), self.key(row)
        if self.rows.previous is None:
            back = new == last or (last.is_integer() and new.is_integer() and new < last)
            return Trend(new > last and (last in (0, 1) or new == last + 1), False, back, back)
        previous = self.key(self.rows.previous)
        rising, falling = first <= previous <= last and first < last, first >= previous > last
        onward = (rising and new > last) or (falling and new < last)
        in_step = onward and math.isclose(new - last, last - previous, rel_tol=1e-3)
        counts = self.is_timed or (first.is_integer() and last.is_integer()) or new == first
        return Trend(onward, in_step, counts and rising and new < last, counts and rising and new <= first)

    def fits(self, row: Line) -> bool:
        return has_width(self.layout.separator.split(row.text), len(self.layout.numeric))

    def extended(self, run: Run) -> "Table":
        return self._replace(rows=self.rows.joined(run))


@functools.lru_cache(maxsize=16)
def _first_number(row: str, separator: Separator) -> float:
    try:
        return float(separator.split(row)[0].lower().replace("d", "e").replace(",", "."))
    except (ValueError, IndexError):
        return math.nan


class Gap:
    """The lines between two runs of rows."""

    def __init__(self, text: str) -> None:
        lines = text.split("\n")[:-1]
        self.has_blank = any(not line.strip() for line in lines)
        self.lines = [line.strip() for line in lines if not is_ruler(line)]
        if empty_blocks := [k for k, line in enumerate(self.lines[:-1]) if is_calculix_title(line)]:
            del self.lines[: empty_blocks[-1] + 1]
        self.texts = [line for line in self.lines if not is_warning(line)]

    def heading(self, width: int) -> list[str]:
        """Return the last line of text, and the one before it if that is a header above a row of units."""
        if len(self.texts) > 1 and names_for(self.texts[-2], width) and not is_prose(self.texts[-1]):
            return self.texts[-2:]
        return self.texts[-1:]

    def header(self, width: int) -> list[str] | None:
        """Return the names of the header with which the gap ends, if it does."""
        if self.texts and is_calculix_title(self.texts[-1]):
            return self.texts[-1:]
        lines = [line for line in self.heading(width) if not _PROGRESS.search(line)]
        return next(filter(None, (names_for(line, width) for line in lines)), None)

    def link(self, table: Table, row: Line) -> Link:
        """Judge whether the row after this gap carries on the table before it."""
        if self.texts and is_calculix_title(self.texts[-1]):
            return Link.OTHER_TABLE
        trend = table.trend(row)
        if not self.texts:
            if self.lines and (not self.has_blank or IGNORED in self.lines):
                return Link.SAME_TABLE
            may_be_footer = table.layout.labelled and self.has_blank and not table.layout.separator.is_delimiter
            is_double_spaced = table.rows.previous is None or table.rows.previous.end < table.rows.last.start
            is_set_apart = self.has_blank and not (trend.in_step or is_double_spaced)
            return Link.UNCLEAR if trend.back or may_be_footer or is_set_apart else Link.SAME_TABLE
        width = len(table.layout.separator.split(row.text))
        if names := self.header(len(table.layout.numeric) if table.fits(row) else width):
            return self._link_by_header(table, names, trend, width)
        if all(is_comment(line) or _PROGRESS.search(line) for line in self.texts):
            goes_on = trend.in_step if self.has_blank else not trend.back
        elif is_warning(self.lines[0]):  # a warning of several lines
            goes_on = trend.in_step or (trend.onward and not self.has_blank)
        else:  # node numbers may go on under a new title, but time does not
            has_just_begun = table.rows.previous is None and trend.onward and not self.has_blank
            goes_on = table.is_timed and (trend.in_step or has_just_begun)
        return Link.SAME_TABLE if goes_on else Link.UNCLEAR

    def _link_by_header(self, table: Table, names: list[str], trend: Trend, width: int) -> Link:
        if names == table.names and trend.onward:  # the header is repeated on each page
            return Link.SAME_TABLE if self.texts == self.heading(width) else Link.UNCLEAR
        if names[:1] == table.names[:1] or trend.anew or (self.has_blank and _ENTITY.fullmatch(names[0])):
            return Link.OTHER_TABLE
        if trend.back or (self.has_blank and not table.is_timed and not trend.in_step):
            return Link.OTHER_TABLE
        shares_name = not set(names).isdisjoint(table.names)
        return Link.OTHER_TABLE if (shares_name or self.has_blank) and not trend.onward else Link.UNCLEAR


def closing_line(output: str, offset: int) -> int | None:
    """Return the offset of the next line that is known to end a table."""
    found = re.compile(rf"\n(?:{LAMMPS_FOOTER}|{END})").search(output, offset)
    return found.start() + 1 if found else None


def whole_table(output: str, first_row: Line, layout: Layout, names: list[str]) -> Table:
    """Follow a table to its last row, or raise a ValueError if it is unclear where it ends."""
    end = closing_line(output, first_row.start)
    is_thermo = end is not None and output.startswith(LAMMPS_FOOTER, end)
    table = Table(layout, names, Run(first_row, None, first_row))
    other: Table | None = None  # the latest rows that were not the table's own
    for run in runs(output[:end], first_row.end, layout):
        if run.first.start == table.rows.last.end:
            table = table.extended(run)
            continue
        gap = Gap(output[(other or table).rows.last.end : run.first.start])
        row = run.first if table.fits(run.first) or not table.fits(run.last) else run.last
        link = _after_other(table, other, gap, row) if other else gap.link(table, row)
        if not table.fits(row):  # it counts only as a row that was cut short, which is refused if it is the last
            is_cut = link is Link.SAME_TABLE and (table.trend(row).onward or not gap.has_blank)
            link = Link.SAME_TABLE if is_cut else Link.OTHER_TABLE
        if is_thermo and table.fits(run.last) and table.trend(run.last).onward and not gap.header(len(names)):
            link = Link.SAME_TABLE
        if link is Link.UNCLEAR:
            raise ValueError(_unclear(output, table, row))
        if link is Link.SAME_TABLE:
            table, other = table.extended(run), None
        else:
            other = Table(layout, [], run)
    return table


def _after_other(table: Table, other: Table, gap: Gap, row: Line) -> Link:
    """A table may resume without a header after an inner one, such as the iterations of a time step."""
    has_header = row.start == other.rows.last.end or gap.header(len(table.layout.numeric))
    continues_other = table.fits(other.rows.last) and other.trend(row).onward
    resumes = table.trend(row).onward and not has_header and not continues_other
    return Link.UNCLEAR if resumes else Link.OTHER_TABLE


def _unclear(output: str, table: Table, row: Line) -> str:
    between = (line for line in lines_from(output, table.rows.last.end) if not is_ruler(line.text))
    line = next(between, row)
    if line.start >= row.start:
        return (
            f"the table breaks off before {row.cited(output)}, and it is unclear whether that row belongs to it. "
            "If it does, give `column` as a number. If not, print a header above it, or give text of it as `until`."
        )
    return (
        f"the table breaks off at {line.cited(output)}, and it is unclear whether {row.cited(output)} belongs to it. "
        "If it does, give text of the lines between as `ignore`. If not, give text of the first of them as `until`."
    )


def check_end(output: str, table: Table) -> None:
    """Raise a ValueError if the text after the last row may be a further row, with a mark or words in it."""
    for line in lines_from(output, table.rows.last.end):
        if not (is_ruler(line.text) or is_comment(line.text)) and _may_be_row(table, line):
            raise ValueError(
                f"{line.cited(output)} may be the table's last row, but it does not hold numbers as the others do. "
                "If it is a footer, give some of its text as `until`."
            )
        if not (is_ruler(line.text) or is_warning(line.text) or is_comment(line.text)):
            return


def _may_be_row(table: Table, line: Line) -> bool:
    bare = line._replace(text=line.text.lstrip(" *>"))
    if not (cells := table.layout.separator.split(bare.text)):
        return False
    trend, adjoins = table.trend(bare), line.start == table.rows.last.end
    has_failed = math.isfinite(table.key(bare)) and any(is_missing(cell.strip(",.:;")) for cell in cells[1:])
    is_final = table.fits(bare) and cells[0].lower() in ("", "final", "last") and ": " not in line.text
    is_sentence = len(cells) > len(table.layout.numeric) and is_prose(bare.text)  # such as `120 steps were taken`
    return trend.in_step or (adjoins and ((trend.onward and not is_sentence) or has_failed or is_final))
