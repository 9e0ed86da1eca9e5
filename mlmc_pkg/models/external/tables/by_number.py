"""Finding a column by its number, which needs an output with only one kind of table, or else a title."""

import itertools
import re
from collections.abc import Iterator
from typing import NamedTuple

from mlmc_pkg.models.external.tables.cells import last_cell, two_tables_message, wrong_width_message
from mlmc_pkg.models.external.tables.gaps import LAMMPS_FOOTER, Gap, Link, Table
from mlmc_pkg.models.external.tables.headers import MOST_LINES_BELOW_HEADER, is_calculix_title, names_for
from mlmc_pkg.models.external.tables.rows import (
    END,
    Layout,
    Line,
    Separator,
    follows_row,
    is_comment,
    is_numeric_row,
    is_prose,
    is_ruler,
    is_value,
    line_at,
    lines_from,
    runs,
    separator_of,
    without_flags,
    without_numbers,
)


class HeadedTable(NamedTuple):
    """A table, the lines since the table before it, and those of them that head it."""

    table: Table
    above: list[str]
    heading: list[str]

    @property
    def kind(self) -> tuple[str, ...]:
        return tuple(map(without_numbers, self.heading))


def all_tables(output: str, merge_repeats: bool = True) -> Iterator[HeadedTable]:
    """Yield each table whose rows start with a number, or if there is none, each whose rows start with a label."""
    numeric = (line for line in _numeric_lines(output) if is_numeric_row(line.text))
    labelled = filter(_is_labelled_row, lines_from(output, 0))
    row = next(numeric, None) or _headed_labelled_row(lines_from(output, 0)) or next(labelled, None)
    if row is None:
        return
    scanned = Layout.of(row.text, separator_of(row.text), len(row.text))
    if all(scanned.numeric):  # later tables may have any width
        scanned = Layout(scanned.separator)
    found: HeadedTable | None = None
    for run in runs(output, row.start, scanned, merge_repeats):
        gap = Gap(output[found.table.rows.last.end if found else 0 : run.first.start])
        if found and (not (gap.texts or scanned.labelled) or gap.link(found.table, run.first) is Link.SAME_TABLE):
            found = found._replace(table=found.table.extended(run))
            continue
        if found:
            yield found
        layout = Layout.of(run.first.text, separator_of(run.first.text), len(run.first.text))
        heading = gap.heading(len(layout.numeric))
        names = (names_for(heading[0], len(layout.numeric)) if heading else None) or []
        found = HeadedTable(Table(layout, names, run), gap.lines, heading)
    if found:
        yield found


def _numeric_lines(output: str) -> Iterator[Line]:
    for found in re.finditer(r"""(?m)^[ \t|"'(]*+[-+\N{MINUS SIGN}]?\.?\d""", output):
        yield line_at(output, found.start())


def _is_labelled_row(line: Line) -> bool:
    separator = separator_of(line.text)
    is_sentence = is_prose(line.text) and not separator.is_delimiter
    return not (is_comment(line.text) or is_sentence) and any(map(is_value, separator.split(line.text)[1:]))


def _headed_labelled_row(lines: Iterator[Line]) -> Line | None:
    """Return the first row that starts with a label and has a header directly above it."""
    for above, row in itertools.pairwise(line for line in lines if not is_ruler(line.text)):
        if _is_labelled_row(row) and names_for(above.text, len(separator_of(row.text).split(row.text))):
            return row
    return None


def last_table(output: str, column: int, title: re.Pattern[str] | None) -> HeadedTable:
    """Return the last table, provided that all those which could be meant have one heading."""
    latest: dict[tuple[str, ...], HeadedTable] = {}
    widths: dict[tuple[str, ...], int] = {}
    closed = set()
    names_one_step = title is not None and any(map(str.isdigit, title.pattern))
    for found in all_tables(output, merge_repeats=not names_one_step):
        if title is None or any(map(title.search, found.above)):
            kind, rows = found.kind, found.table.rows
            if kind in latest and rows.previous is None:  # a lone row is compared with that of the step before
                found = found._replace(table=found.table._replace(rows=latest[kind].table.rows.joined(rows)))
            latest.pop(kind, None)
            latest[kind] = found
            widths[kind] = max(widths.get(kind, 0), len(found.table.layout.numeric), len(rows.last.text.split()))
            if _is_closed(output, rows.last):
                closed.add(kind)
    if not latest:
        raise ValueError("there is no row of numbers. Use a `pattern` if the value is not in a table.")
    kinds = [kind for kind in latest if kind in closed] or list(latest)
    *others, found = [latest[kind] for kind in kinds if widths[kind] >= column] or [latest[kinds[-1]]]
    if others:
        first, second = (_heading_line(output, own) for own in (others[-1], found))
        raise ValueError(
            two_tables_message(output, first, second, f"have a column {column}")
            + " If they are one table, give text of the lines between them as `ignore`."
        )
    _check_not_repeated_empty(output, found, title)
    if not (found.table.names or title or closed or any(map(is_calculix_title, found.heading))):
        _check_no_header_below(output, found.table.rows.last)
    return found


def _check_no_header_below(output: str, last_row: Line) -> None:
    """Raise a ValueError if rows without a header come before a table that was passed over for its text cells."""
    if row := _headed_labelled_row(itertools.islice(lines_from(output, last_row.end), MOST_LINES_BELOW_HEADER)):
        raise ValueError(
            f"both {last_row.cited(output)} and the table with {row.cited(output)} may be meant. "
            "For the table, give `column` as a name. For the row, give text of the line after it as `until`."
        )


def _is_closed(output: str, last_row: Line) -> bool:
    """Return whether a line that is known to end a table follows this row."""
    below = (line.text for line in lines_from(output, last_row.end) if not is_ruler(line.text))
    return any(line.startswith((LAMMPS_FOOTER, END)) for line in itertools.islice(below, 1))


def _heading_line(output: str, found: HeadedTable) -> Line:
    start = found.table.rows.first.start
    return line_at(output, output.rfind(found.heading[0], 0, start)) if found.heading else found.table.rows.first


def _check_not_repeated_empty(output: str, found: HeadedTable, title: re.Pattern[str] | None) -> None:
    """Raise a ValueError if the table's heading comes once more, with no rows, as when a run stops early."""
    if title and not title.search(" ".join(found.heading)):
        return
    if found.heading and (words := found.kind[0].split()):
        for match in re.compile(rf"{re.escape(max(words, key=len))}.*").finditer(output, found.table.rows.last.end):
            line = line_at(output, match.start())
            is_repeated = without_numbers(line.text) == found.kind[0] and not (title and not title.search(line.text))
            if is_repeated and not follows_row(output, line):
                raise ValueError(f"there is no row of numbers below {line.cited(output)}. Check that the run finished.")


def numbered_cell(output: str, found: HeadedTable, column: int) -> tuple[float, str]:
    """Return the number in a column of the table's last row, and that row."""
    table = found.table
    row, previous, separator = table.rows.last, table.rows.previous, table.layout.separator
    cells = separator.split(row.text)
    if previous:
        before = separator.split(previous.text)
        if len(before) != len(cells) and len(without_flags(before)) != len(without_flags(cells)):
            raise ValueError(wrong_width_message(output, row, separator, len(before), "the row before it"))
    if column > len(cells):
        raise ValueError(f"the last row, {row.cited(output)}, has only {len(cells)} cells. Columns count from 1.")
    if any(re.search(r"\.\d+(?:[deDE][-+]\d+)?[-+]\d*\.|\d\*{3}|\*{3}-?\d", cell) for cell in cells[:column]):
        raise ValueError(f"cells run into each other in {row.cited(output)}. Print them in wider fields.")
    if separator is Separator.TAB and not all(cells[:column]) and not table.names:
        raise ValueError(f"two tabs in {row.cited(output)} may enclose an empty cell or none. Use a `pattern`.")
    if not table.names and all(re.fullmatch(r"\s*[-+]?\d+,\d+\s*", own.text) for own in (table.rows.first, row)):
        raise ValueError(f"the comma in {row.cited(output)} may be a decimal one. Print points, or a header.")
    return last_cell(output, table, column - 1)


def quoted_number_cell(output: str, name: str, title: re.Pattern[str] | None) -> tuple[float, str]:
    """Take a name such as "2" for a column's number, unless the columns may have numbers for names."""
    found = last_table(output, int(name), title)
    first_row = found.table.rows.first
    cells = found.table.layout.separator.split(first_row.text)
    words = [re.split(r"[\s,;|\"]+", line) for line in found.heading if not line.startswith("@")]
    in_heading = any(name in own or sum(map(str.isdecimal, own)) >= max(len(cells) - 1, 1) for own in words)
    if in_heading or (name in cells and all(cell.isdecimal() or not cell for cell in cells)):
        line = _heading_line(output, found) if in_heading else first_row
        raise ValueError(
            f"no header has a column '{name}', though {line.cited(output)} may name columns by numbers. "
            "To count columns from 1, write the number without quotes."
        )
    return numbered_cell(output, found, int(name))
