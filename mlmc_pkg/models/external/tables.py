"""The value in the last row of a table's column. What could be read in two ways raises a ValueError."""

import itertools
import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from mlmc_pkg.errors import suggestion
from mlmc_pkg.models.external.gaps import LAMMPS_FOOTER, Gap, Link, Table, check_end, whole_table
from mlmc_pkg.models.external.headers import (
    MOST_LINES_BELOW_HEADER,
    Header,
    headers_in,
    is_calculix_title,
    legend,
    names_for,
    places,
)
from mlmc_pkg.models.external.numbers import number
from mlmc_pkg.models.external.rows import (
    END,
    IGNORED,
    Layout,
    Line,
    Separator,
    is_comment,
    is_prose,
    is_ruler,
    is_value,
    is_warning,
    line_at,
    lines_above,
    lines_from,
    runs,
    starts_with_number,
    without_flags,
    without_numbers,
)

OUTSIDE_MESH = -1e300
"""OpenFOAM writes this, or less, for a probe that lies in no cell."""

_BY_NUMBER = "give `column` as a number, counting from 1"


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
            return _numbered_cell(output, _last_table(output, self.which, title), self.which)
        name = self.which.strip()
        if listed_names and not name.isdecimal():
            first_row = _last_table(output, 1, title).table.rows.first
            header = Header(first_row, list(listed_names), _separator_of(first_row.text), first_row)
            return _named_cell(output, header, name)
        described = legend(output)
        if described and title:
            raise ValueError(f"the legend at {described.line.cited(output)} names the columns; remove `title`.")
        if described and (places(described.names, name) or (name.isdecimal() and "0" in described.names)):
            return _named_cell(output, described, name)
        found = None if described and name.isdecimal() else _last_header(output, name, title)
        if name.isdecimal() and int(name) > 0 and not (found and found.fits):
            return _quoted_number(output, name, title)
        if found is None:
            raise ValueError(_no_such_column(output, name, described, title))
        return _named_cell(output, found, name)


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


# A column by its name


def _lines_naming(output: str, name: str, title: re.Pattern[str] | None) -> Iterator[Line]:
    """Yield the lines that hold the name's first word and stand under the title, the last first."""
    word = re.escape(name.lower().split()[0])
    lowered = output.replace("\N{LATIN CAPITAL LETTER I WITH DOT ABOVE}", "I").lower()  # every offset stays as it is
    # The word comes first in the pattern, as a literal prefix makes the search many times faster.
    offsets = [found.start() for found in re.finditer(rf"{word}(?<![\w.]{word})(?!\w).*", lowered)]
    for previous, offset in reversed(list(itertools.pairwise([-1, *offsets]))):
        line = line_at(output, offset)
        if line.text.startswith("@") or (starts_with_number(line.text) and _is_numeric_row(line.text)):
            continue
        if title is None or any(title.search(own.text) for own in _heading_of(output, line, previous)):
            yield line


def _is_numeric_row(line: str) -> bool:
    return Layout(_separator_of(line)).is_row(line)


def _heading_of(output: str, header: Line, limit: int) -> Iterator[Line]:
    """Yield a header and the lines above it, up to the previous row or the previous such header at `limit`."""
    yield header
    for line in lines_above(output, header.start):
        if line.start <= limit or _is_numeric_row(line.text) or is_calculix_title(line.text):
            return
        yield line


def _distinct_headers(output: str, name: str, title: re.Pattern[str] | None) -> Iterator[Header]:
    """Yield the last occurrence of each line that may be the header, from the end of the output backwards."""
    seen = set()
    for line in _lines_naming(output, name, title):
        if (form := without_numbers(line.text)) in seen:
            continue
        ways = list(headers_in(output, line, name))
        # Where several fit, the plainest comes first. Where none does, one that has a row explains the fault best.
        header = min(ways, key=lambda way: (not way.fits, way.first_row is None), default=None)
        if header and header.first_row is None and _follows_row(output, line) and not is_calculix_title(line.text):
            continue  # a header that is repeated on each page may be the last line
        seen.add(form)
        if header:
            yield header


def _follows_row(output: str, line: Line) -> bool:
    above = (own.text for own in lines_above(output, line.start) if not (own.text.strip() and is_ruler(own.text)))
    return _is_numeric_row(next(above, ""))


def _last_header(output: str, name: str, title: re.Pattern[str] | None) -> Header | None:
    """Return the last header with this name. A line that only mentions the name gives way to an earlier header."""
    doubtful: list[Header] = []
    headers = _distinct_headers(output, name, title)
    for header in headers:
        if is_calculix_title(header.line.text):
            if rival := next((other for other in headers if is_calculix_title(other.line.text)), None):
                raise ValueError(_two_tables(output, rival.line, header.line, f"have a column '{name}'"))
            return header
        if header.fits and not (header.is_distant or header.may_be_remark or _may_interrupt(output, header.line)):
            return _last_of(output, header, doubtful)
        doubtful.append(header)
    if fitting := [header for header in reversed(doubtful) if header.fits]:
        likeliest = min(fitting, key=lambda header: (header.is_distant, header.may_be_remark))
        return _last_of(output, likeliest, doubtful[: doubtful.index(likeliest)])
    return min(doubtful, key=lambda header: header.first_row is None, default=None)


def _may_interrupt(output: str, line: Line) -> bool:
    """Return whether only blank lines, rulers and warnings lie between this line and a row above it."""
    above = (own.text for own in lines_above(output, line.start) if not (is_ruler(own.text) or is_warning(own.text)))
    return _is_numeric_row(next(above, ""))


def _last_of(output: str, header: Header, later: list[Header]) -> Header:
    """Choose between a header and the later lines that have the name, which are listed from the last."""
    for rival in later:
        if rival.names[0] == header.names[0] and not rival.may_be_remark:
            return rival
        if rival.first_row is None or (not rival.fits and (rival.is_distant or rival.may_be_remark)):
            continue
        if rival.line.start < _table_under(output, header).rows.last.start:
            return header  # the later line is a remark within the table
        if rival.is_distant or rival.may_be_remark:
            raise ValueError(
                f"it is unclear whether {rival.line.cited(output)} is a header. If it is, give words that only it "
                "has as `title`. If not, give them as `until`."
            )
        return rival
    return header


def _table_under(output: str, header: Header) -> Table:
    if header.first_row is None:
        raise ValueError(
            f"there is no row of numbers below {header.line.cited(output)}. Check that the run finished, or use a "
            "`pattern` if the value is not in a table."
        )
    if not header.fits:
        raise ValueError(_wrong_width(output, header.first_row, header.separator, len(header.names), "the header"))
    layout = Layout.of(header.first_row.text, header.separator, len(header.names))
    return whole_table(output, header.first_row, layout, header.names)


def _named_cell(output: str, header: Header, name: str) -> tuple[float, str]:
    found = places(header.names, name)
    if not found:
        raise ValueError(f"there is no column '{name}'; {suggestion(name, filter(None, header.names[:30]))}")
    if len(found) > 1:
        listed = " and ".join(f"{place + 1} ({header.names[place]!r})" for place in found[:4])
        raise ValueError(f"the name '{name}' fits the columns {listed}. Give `column` as one of these numbers.")
    table = _table_under(output, header)
    if not table.fits(table.rows.last):
        raise ValueError(_wrong_width(output, table.rows.last, header.separator, len(header.names), "the header"))
    return _cell(output, table, found[0])


def _no_such_column(output: str, name: str, described: Header | None, title: re.Pattern[str] | None) -> str:
    words = [word for word in re.split(r"[\s,;|\"()]+", output[:20_000]) if word[:1].isalpha()]
    headings = [line for found in itertools.islice(_tables(output), 50) for line in found.heading]
    names = described.names if described else re.split(r"[\s,;|\"()#]+", " ".join(headings))
    names = list(dict.fromkeys(own for own in names if own and not is_value(own))) or words
    where = " under that `title`" if title else ""
    if not names or name in names:
        return f"no header{where} has a column '{name}'. Check the header, or {_BY_NUMBER}."
    return f"no header{where} has a column '{name}'. Either {_BY_NUMBER}, or {suggestion(name, names[:30])}"


# A column by its number


class _Found(NamedTuple):
    """A table, the lines since the table before it, and those of them that head it."""

    table: Table
    above: list[str]
    heading: list[str]

    @property
    def kind(self) -> tuple[str, ...]:
        return tuple(map(without_numbers, self.heading))


def _separator_of(row: str) -> Separator:
    """Return the separator of a row that has no header to show it."""
    if ";" in row or "|" in row:
        return Separator.SEMICOLON if ";" in row else Separator.BAR
    if "\t" in row.strip() and not re.search(r"\d\)? +[-+(]*\.?\d+(?![\d:])|,\t|^\s*\t", row):
        return Separator.TAB
    has_decimal_commas = "." not in row and re.search(r"\d,\d\S* +[-+]?\d|^\s*[-+]?\d+ +[-+]?\d+,\d", row)
    return Separator.COMMA if "," in row and not has_decimal_commas else Separator.SPACES


def _tables(output: str, merge_repeats: bool = True) -> Iterator[_Found]:
    """Yield each table whose rows start with a number, or if there is none, each whose rows start with a label."""
    numeric = (line for line in _numeric_lines(output) if _is_numeric_row(line.text))
    row = next(numeric, None) or next(filter(_is_labelled_row, lines_from(output, 0)), None)
    if row is None:
        return
    scanned = Layout.of(row.text, _separator_of(row.text), len(row.text))
    if all(scanned.numeric):  # later tables may have any width
        scanned = Layout(scanned.separator)
    found: _Found | None = None
    for run in runs(output, row.start, scanned, merge_repeats):
        gap = Gap(output[found.table.rows.last.end if found else 0 : run.first.start])
        if found and (not (gap.texts or scanned.labelled) or gap.link(found.table, run.first) is Link.SAME_TABLE):
            found = found._replace(table=found.table.extended(run))
            continue
        if found:
            yield found
        layout = Layout.of(run.first.text, _separator_of(run.first.text), len(run.first.text))
        heading = gap.heading(len(layout.numeric))
        names = (names_for(heading[0], len(layout.numeric)) if heading else None) or []
        found = _Found(Table(layout, names, run), gap.lines, heading)
    if found:
        yield found


def _numeric_lines(output: str) -> Iterator[Line]:
    for found in re.finditer(r"""(?m)^[ \t|"'(]*+[-+\N{MINUS SIGN}]?\.?\d""", output):
        yield line_at(output, found.start())


def _is_labelled_row(line: Line) -> bool:
    separator = _separator_of(line.text)
    is_sentence = is_prose(line.text) and not separator.is_delimiter
    return not (is_comment(line.text) or is_sentence) and any(map(is_value, separator.split(line.text)[1:]))


def _last_table(output: str, column: int, title: re.Pattern[str] | None) -> _Found:
    """Return the last table, provided that all those which could be meant have one heading."""
    latest: dict[tuple[str, ...], _Found] = {}
    widths: dict[tuple[str, ...], int] = {}
    closed = set()
    names_one_step = title is not None and any(map(str.isdigit, title.pattern))
    for found in _tables(output, merge_repeats=not names_one_step):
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
            _two_tables(output, first, second, f"have a column {column}")
            + " If they are one table, give text of the lines between them as `ignore`."
        )
    _check_not_repeated_empty(output, found, title)
    if not (found.table.names or title or closed or any(map(is_calculix_title, found.heading))):
        _check_no_header_below(output, found.table.rows.last)
    return found


def _check_no_header_below(output: str, last_row: Line) -> None:
    """Raise a ValueError if rows without a header come before a table that was passed over for its text cells."""
    lines = (line for line in lines_from(output, last_row.end) if not is_ruler(line.text))
    for line, row in itertools.pairwise(itertools.islice(lines, MOST_LINES_BELOW_HEADER)):
        if _is_labelled_row(row) and names_for(line.text, len(_separator_of(row.text).split(row.text))):
            raise ValueError(
                f"both {last_row.cited(output)} and the table at {line.cited(output)} may be meant. "
                "For the table, give `column` as a name. For the row, give text of the line after it as `until`."
            )


def _is_closed(output: str, last_row: Line) -> bool:
    below = (line.text for line in lines_from(output, last_row.end) if not is_ruler(line.text))
    return any(line.startswith((LAMMPS_FOOTER, END)) for line in itertools.islice(below, 1))


def _heading_line(output: str, found: _Found) -> Line:
    start = found.table.rows.first.start
    return line_at(output, output.rfind(found.heading[0], 0, start)) if found.heading else found.table.rows.first


def _check_not_repeated_empty(output: str, found: _Found, title: re.Pattern[str] | None) -> None:
    """Raise a ValueError if the table's heading comes once more, with no rows, as when a run stops early."""
    if title and not title.search(" ".join(found.heading)):
        return
    if found.heading and (words := found.kind[0].split()):
        for match in re.compile(rf"{re.escape(max(words, key=len))}.*").finditer(output, found.table.rows.last.end):
            line = line_at(output, match.start())
            is_repeated = without_numbers(line.text) == found.kind[0] and not (title and not title.search(line.text))
            if is_repeated and not _follows_row(output, line):
                raise ValueError(f"there is no row of numbers below {line.cited(output)}. Check that the run finished.")


def _numbered_cell(output: str, found: _Found, column: int) -> tuple[float, str]:
    table = found.table
    row, previous, separator = table.rows.last, table.rows.previous, table.layout.separator
    cells = separator.split(row.text)
    if previous:
        before = separator.split(previous.text)
        if len(before) != len(cells) and len(without_flags(before)) != len(without_flags(cells)):
            raise ValueError(_wrong_width(output, row, separator, len(before), "the row before it"))
    if column > len(cells):
        raise ValueError(f"the last row, {row.cited(output)}, has only {len(cells)} cells. Columns count from 1.")
    if any(re.search(r"\.\d+(?:[deDE][-+]\d+)?[-+]\d*\.|\d\*{3}|\*{3}-?\d", cell) for cell in cells[:column]):
        raise ValueError(f"cells run into each other in {row.cited(output)}. Print them in wider fields.")
    if separator is Separator.TAB and not all(cells[:column]) and not table.names:
        raise ValueError(f"two tabs in {row.cited(output)} may enclose an empty cell or none. Use a `pattern`.")
    if not table.names and all(re.fullmatch(r"\s*[-+]?\d+,\d+\s*", own.text) for own in (table.rows.first, row)):
        raise ValueError(f"the comma in {row.cited(output)} may be a decimal one. Print points, or a header.")
    return _cell(output, table, column - 1)


def _quoted_number(output: str, name: str, title: re.Pattern[str] | None) -> tuple[float, str]:
    """Take a name such as "2" for a column's number, unless the columns may have numbers for names."""
    found = _last_table(output, int(name), title)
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
    return _numbered_cell(output, found, int(name))


# The cell, and messages that both ways share


def _cell(output: str, table: Table, place: int) -> tuple[float, str]:
    check_end(output, table)
    row, separator = table.rows.last, table.layout.separator
    cells = separator.split(row.text)
    cell = cells[place]
    if cell.startswith("(") and (size := len(Separator.SPACES.split(cell))) > 1:
        start = len(Separator.SPACES.split(" ".join(cells[:place]))) + 1
        raise ValueError(
            f"the column holds a vector in {row.cited(output)}. For one of its components, give `column` as a "
            f"number from {start} to {start + size - 1}."
        )
    try:
        value = number(cell, decimal_comma=separator is Separator.SEMICOLON)
    except ValueError as error:
        raise ValueError(f"in the last row, {row.cited(output)}, {error}") from None
    if value is None:
        raise ValueError(
            f"{cell!r:.60} in the last row, {row.cited(output)}, is not a number. Check the run and `column`."
        )
    if value <= OUTSIDE_MESH:
        raise ValueError(f"{cell!r} in {row.cited(output)} marks an overflow or a probe outside the mesh.")
    if place == len(cells) - 1 and row.end > len(output) and _is_cut_short(table, cell):
        raise ValueError(
            f"the output ends within the last number of {row.cited(output)}. Check that the run finished; if the "
            "number is whole, print a newline after it."
        )
    return value, row.text.strip()


def _is_cut_short(table: Table, cell: str) -> bool:
    """Return whether a last cell, with no line end after it, has fewer digits than the fixed format above it."""
    if table.rows.previous is None or table.rows.last.text != table.rows.last.text.rstrip():
        return False
    rows = [own.text for own in (table.rows.first, table.rows.previous)]
    above = [table.layout.separator.split(row)[-1] for row in rows]
    first, previous, last = (re.sub(r"\d", "0", own.partition(".")[2]).replace("+", "-") for own in [*above, cell])
    is_aligned = rows[0] != rows[1] and len(rows[0]) == len(rows[1]) and "  " in rows[1]
    is_fixed = is_aligned or "-" in previous or any(re.search(r"\.\d+0\b", row) for row in rows)
    return is_fixed and first == previous != last and previous.startswith(last)


def _wrong_width(output: str, row: Line, separator: Separator, width: int, other: str) -> str:
    remedy = f"if it did, {_BY_NUMBER}" if other == "the header" else "if the line is no row, give its text as `until`"
    return (
        f"{row.cited(output)} has {len(separator.split(row.text))} cells, and {other} has {width}. "
        f"Check that the run finished; {remedy}."
    )


def _two_tables(output: str, first: Line, second: Line, shared: str) -> str:
    return (
        f"the tables at {first.cited(output)} and {second.cited(output)} both {shared}. "
        "Choose one by giving words that only its heading has as `title`."
    )
