"""Finding a column by its name: which of the lines that hold the name is the header that counts."""

import itertools
import re
from collections.abc import Iterator

from mlmc_pkg.errors import suggestion
from mlmc_pkg.models.external.tables.by_number import all_tables
from mlmc_pkg.models.external.tables.cells import BY_NUMBER, last_cell, two_tables_message, wrong_width_message
from mlmc_pkg.models.external.tables.gaps import Table, whole_table
from mlmc_pkg.models.external.tables.headers import Header, headers_in, is_calculix_title, places
from mlmc_pkg.models.external.tables.rows import (
    Layout,
    Line,
    follows_row,
    is_numeric_row,
    is_ruler,
    is_value,
    is_warning,
    line_at,
    lines_above,
    starts_with_number,
    without_numbers,
)


def _lines_naming(output: str, name: str, title: re.Pattern[str] | None) -> Iterator[Line]:
    """Yield the lines that hold the name's first word and stand under the title, the last first."""
    word = re.escape(name.lower().split()[0])
    lowered = output.replace("\N{LATIN CAPITAL LETTER I WITH DOT ABOVE}", "I").lower()  # every offset stays as it is
    # The word comes first in the pattern, as a literal prefix makes the search many times faster.
    offsets = [found.start() for found in re.finditer(rf"{word}(?<![\w.]{word})(?!\w).*", lowered)]
    for previous, offset in reversed(list(itertools.pairwise([-1, *offsets]))):
        line = line_at(output, offset)
        if line.text.startswith("@") or (starts_with_number(line.text) and is_numeric_row(line.text)):
            continue
        if title is None or any(title.search(own.text) for own in _heading_of(output, line, previous)):
            yield line


def _heading_of(output: str, header: Line, limit: int) -> Iterator[Line]:
    """Yield a header and the lines above it, up to the previous row or the previous such header at `limit`."""
    yield header
    for line in lines_above(output, header.start):
        if line.start <= limit or is_numeric_row(line.text) or is_calculix_title(line.text):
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
        if header and header.first_row is None and follows_row(output, line) and not is_calculix_title(line.text):
            continue  # a header that is repeated on each page may be the last line
        seen.add(form)
        if header:
            yield header


def last_header(output: str, name: str, title: re.Pattern[str] | None) -> Header | None:
    """Return the last header with this name. A line that only mentions the name gives way to an earlier header."""
    doubtful: list[Header] = []
    headers = _distinct_headers(output, name, title)
    for header in headers:
        if is_calculix_title(header.line.text):
            if rival := next((other for other in headers if is_calculix_title(other.line.text)), None):
                raise ValueError(two_tables_message(output, rival.line, header.line, f"have a column '{name}'"))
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
    return is_numeric_row(next(above, ""))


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
    """Return the header's table, or raise a ValueError if it has no first row that fits."""
    if header.first_row is None:
        raise ValueError(
            f"there is no row of numbers below {header.line.cited(output)}. Check the column's name and that the run "
            "finished, or use a `pattern` if the value is not in a table."
        )
    if not header.fits:
        raise ValueError(
            wrong_width_message(output, header.first_row, header.separator, len(header.names), "the header")
        )
    layout = Layout.of(header.first_row.text, header.separator, len(header.names))
    return whole_table(output, header.first_row, layout, header.names)


def named_cell(output: str, header: Header, name: str) -> tuple[float, str]:
    """Return the number under this name in the last row of the header's table, and that row."""
    found = places(header.names, name)
    if not found:
        raise ValueError(f"there is no column '{name}'; {suggestion(name, filter(None, header.names[:30]))}")
    if len(found) > 1:
        listed = " and ".join(f"{place + 1} ({header.names[place]!r})" for place in found[:4])
        raise ValueError(f"the name '{name}' fits the columns {listed}. Give `column` as one of these numbers.")
    table = _table_under(output, header)
    if not table.fits(table.rows.last):
        raise ValueError(
            wrong_width_message(output, table.rows.last, header.separator, len(header.names), "the header")
        )
    return last_cell(output, table, found[0])


def no_column_message(output: str, name: str, described: Header | None, title: re.Pattern[str] | None) -> str:
    words = [word for word in re.split(r"[\s,;|\"()]+", output[:20_000]) if word[:1].isalpha()]
    headings = [line for found in itertools.islice(all_tables(output), 50) for line in found.heading]
    names = described.names if described else re.split(r"[\s,;|\"()#]+", " ".join(headings))
    names = list(dict.fromkeys(own for own in names if own and not is_value(own))) or words
    where = " under that `title`" if title else ""
    if not names or name in names:
        return f"no header{where} has a column '{name}'. Check the header, or {BY_NUMBER}."
    return f"no header{where} has a column '{name}'. Either {BY_NUMBER}, or {suggestion(name, names[:30])}"
