"""The value in the last row of a table's column. What could be read in two ways raises a ValueError."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from mlmc_pkg.models.external.tables.by_name import last_header, named_cell, no_column_message
from mlmc_pkg.models.external.tables.by_number import last_table, numbered_cell, quoted_number_cell
from mlmc_pkg.models.external.tables.headers import Header, legend, places
from mlmc_pkg.models.external.tables.rows import END, IGNORED, separator_of


class Column(NamedTuple):
    """A column by its name or its number from 1, with the keys of a `Source` that say which lines are its table."""

    which: str | int
    title: str | None = None
    until: str | None = None
    ignore: Sequence[str] = ()

    def read(self, output: str, listed_names: Sequence[str] = ()) -> tuple[float, str]:
        """Return the value and its row. `listed_names` name the columns of a table that has no header of its own."""
        for text in self.ignore:
            output = _with_lines_replaced(output, text, IGNORED)
        if self.until:
            output = _with_lines_replaced(output, self.until, END)
        title = _title_pattern(output, self.title)
        if isinstance(self.which, int):
            return numbered_cell(output, last_table(output, self.which, title), self.which)
        name = self.which.strip()
        if listed_names and not name.isdecimal():
            first_row = last_table(output, 1, title).table.rows.first
            header = Header(first_row, list(listed_names), separator_of(first_row.text), first_row)
            return named_cell(output, header, name)
        described = legend(output)
        if described and title:
            raise ValueError(f"the legend at {described.line.cited(output)} names the columns; remove `title`.")
        if described and (places(described.names, name) or (name.isdecimal() and "0" in described.names)):
            return named_cell(output, described, name)
        found = None if described and name.isdecimal() else last_header(output, name, title)
        if name.isdecimal() and int(name) > 0 and not (found and found.fits):
            return quoted_number_cell(output, name, title)
        if found is None:
            raise ValueError(no_column_message(output, name, described, title))
        return named_cell(output, found, name)


def _with_lines_replaced(output: str, text: str, mark: str) -> str:
    return "\n".join([mark if text in line else line for line in output.split("\n")]) if text in output else output


def _title_pattern(output: str, title: str | None) -> re.Pattern[str] | None:
    """A title matches whole words, however they are spaced, so that `set N1` does not select `set N12`."""
    if title is None:
        return None
    pattern = re.compile(r"(?<!\w)" + r"[ \t]+".join(map(re.escape, title.split())) + r"(?!\w)")
    if not pattern.search(output):
        raise ValueError(f"no line holds the `title` {title!r}. Give whole words, in the solver's letter case.")
    return pattern
