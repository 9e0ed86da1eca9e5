"""The number in a cell of a table's last row, and the refusals that both ways of finding a column share."""

import re

from mlmc_pkg.models.external.numbers import number
from mlmc_pkg.models.external.tables.gaps import Table, check_end
from mlmc_pkg.models.external.tables.rows import Line, Separator

OUTSIDE_MESH = -1e300
"""OpenFOAM writes this, or less, for a probe that lies in no cell."""

BY_NUMBER = "give `column` as a number, counting from 1"


def last_cell(output: str, table: Table, place: int) -> tuple[float, str]:
    """Return the number at a place in the table's last row, and that row, unless the row is broken."""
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
    is_open = row.text.count("(") > row.text.count(")")
    if place == len(cells) - 1 and row.end > len(output) and (is_open or _is_cut_short(table, cell)):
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


def wrong_width_message(output: str, row: Line, separator: Separator, width: int, other: str) -> str:
    """Return the refusal of a row whose width differs from that of `other`, the header or the row before it."""
    remedy = "if the line is no row, give some of its text as `until`"
    if other == "the header":
        remedy += f"; if the header does not name each cell, {BY_NUMBER}"
    return (
        f"{row.cited(output)} has {len(separator.split(row.text))} cells, and {other} has {width}. "
        f"Check that the run finished; {remedy}."
    )


def two_tables_message(output: str, first: Line, second: Line, shared: str) -> str:
    return (
        f"the tables at {first.cited(output)} and {second.cited(output)} both {shared}. "
        "Choose one by giving words that only its heading has as `title`."
    )
