"""The lines of a solver's output: which are rows of a table, and what their cells are."""

import csv
import enum
import functools
import itertools
import re
from collections.abc import Iterator
from typing import NamedTuple

IGNORED, END = "<ignored>", "<end>"
"""Before a table is read, these two markers replace the lines that a config's `ignore` and `until` name."""

REPEATS_BEFORE_MERGING = 100
COMMENT_MARKS = ("#", "%", "!", "//", "@")

_VALUE = re.compile(
    r"[-+\N{MINUS SIGN}(]*(?:\.?\d(?:[^a-z]|[deqt][-+]?\d)*+z?|nan(?:\(\w*\))?|inf(?:inity)?|\*{3,}|1\.#\w+)\)*",
    re.IGNORECASE,
)
_MISSING = re.compile(r"-*|\?+|n/?a|null|none|fail\w*|diverg\w*|error|overflow|undefined|#\S+", re.IGNORECASE)
_RULER = re.compile(r"""[-=_+|*~:#,;"\s\u2500-\u257f]*""")
_WARNING = re.compile(
    rf"^{IGNORED}|\bWARNING\b|(?i:^\W*warn(?:ing)?\b|warn(?:ing)?\s*[:\]!]"
    r"|^\W*(?:error|note|notice|info|debug|caution)\s*[:\]!])"
)
_PROSE = re.compile(r"\s(?:=|(?:and|are|at|by|for|from|in|is|not|of|on|the|to|was|were|with)\s)|[a-z]{3}(?::|\.+$)")
_PLAIN_WARNINGS = rf"(?:(?:WARNING\b|{IGNORED}).*+\n)*+"
_LONE_NUMBER = re.compile(r"(?<![\w.])(?<!\w-)(?<!set )[-+]?\.?\d[-+.\deE]*+")  # not part of a name, such as SET-2
_LABEL_MARK = re.compile(r"[:=]\s")
_VECTOR_OR_WORD = re.compile(r"\((?:[^()]|\([^()]*\))*+\)|\S+")
_NUMERIC_START = re.compile(r"""^[ \t|"'(]*+[-+\N{MINUS SIGN}]?(?:\.?\d|nan|inf|\*{3})""", re.IGNORECASE | re.MULTILINE)


class Separator(enum.Enum):
    """The ways in which a line divides into cells."""

    SEMICOLON = ";"
    COMMA = ","
    BAR = "|"
    TAB = "\t"
    SPACES = "spaces, with each component of a vector as a cell"
    VECTORS = "spaces, with a vector in parentheses as one cell"
    FLAGGED = "spaces, without the words that follow the numbers"

    @functools.cached_property
    def is_delimiter(self) -> bool:
        return len(self.value) == 1

    def split(self, line: str) -> list[str]:
        if self.is_delimiter:
            return self._delimited(line)
        line = line.partition(" #")[0]
        if '"' in line:
            return [cell.strip('"') for cell in re.findall(r'"[^"]*"|\S+', line)]
        if "(" in line and self is Separator.VECTORS:
            return _VECTOR_OR_WORD.findall(line)
        cells = line.split()
        if "(" in line or "'" in line:
            cells = [cell.strip("()'") for cell in cells if cell.strip("()")]
        return without_flags(cells) if self is Separator.FLAGGED else cells

    def _delimited(self, line: str) -> list[str]:
        if self is Separator.BAR and line.lstrip().startswith("|"):
            line = line.strip()[1:].removesuffix("|")
        cells = line.split(self.value)
        if '"' in line and len(line) < csv.field_size_limit():
            cells = next(csv.reader([line], delimiter=self.value, skipinitialspace=True))
        return [cell.strip().strip("'") for cell in cells]


class Line(NamedTuple):
    """One line of the output, and the offset at which it starts."""

    start: int
    text: str

    @property
    def end(self) -> int:
        """The offset of the next line."""
        return self.start + len(self.text) + 1

    def cited(self, output: str) -> str:
        """Return the line's number and text, for a message."""
        number = output.count("\n", 0, self.start) + 1
        return f"line {number} ({self.text.strip()[:120]!r})"


def line_at(output: str, offset: int) -> Line:
    """Return the line that holds this offset."""
    start, end = output.rfind("\n", 0, offset) + 1, output.find("\n", offset)
    return Line(start, output[start:] if end < 0 else output[start:end])


def lines_from(output: str, offset: int) -> Iterator[Line]:
    """Yield the lines from the one that starts at `offset`."""
    while offset < len(output):
        yield (line := line_at(output, offset))
        offset = line.end


def lines_above(output: str, offset: int) -> Iterator[Line]:
    """Yield the lines before the one that starts at `offset`, the nearest first."""
    while offset > 0:
        yield (line := line_at(output, offset - 1))
        offset = line.start


def is_value(cell: str) -> bool:
    """Return whether a cell holds a number, a date, a vector, a NaN or an overflow, rather than a word."""
    return _VALUE.fullmatch(cell) is not None


def is_missing(cell: str) -> bool:
    """Return whether a cell is empty, or holds a word that solvers print where they have no number."""
    return _MISSING.fullmatch(cell) is not None


def without_flags(cells: list[str]) -> list[str]:
    """Drop the words after a row's last value, such as the `L` with which CalculiX marks local coordinates."""
    count = len(cells)
    while count > 1 and not is_value(cells[count - 1]):
        count -= 1
    return cells[:count]


def is_ruler(line: str) -> bool:
    """Return whether a line is blank, or only draws a rule."""
    return _RULER.fullmatch(line) is not None


def is_comment(line: str) -> bool:
    return line.lstrip().startswith(COMMENT_MARKS)


def is_warning(line: str) -> bool:
    return _WARNING.search(line) is not None


def is_prose(line: str) -> bool:
    """Return whether a line reads as a sentence or an assignment, rather than as a list of names."""
    return _PROSE.search(line.rstrip()) is not None


def starts_with_number(line: str) -> bool:
    return _NUMERIC_START.match(line) is not None


class Layout(NamedTuple):
    """The shape of a table's rows, as its first row shows it."""

    separator: Separator
    numeric: tuple[bool, ...] = (True,)
    """Each flag says whether its column holds values. The default accepts any row that is mostly numbers."""
    has_marks: bool = False
    """Whether a colon or an equals sign follows its label. If not, a line that has one is no labelled row."""

    @classmethod
    def of(cls, row: str, separator: Separator, width: int) -> "Layout":
        cells = separator.split(row)[:width]
        numeric = tuple([is_value(cell) or (k > 0 and is_missing(cell)) for k, cell in enumerate(cells)])
        return cls(separator, numeric, _LABEL_MARK.search(row) is not None)

    @property
    def labelled(self) -> bool:
        """Whether the rows start with a word rather than with a number."""
        return not self.numeric[0]

    def is_row(self, line: str) -> bool:
        """Return whether a line is a row, though it may have too few or too many cells."""
        cells = self.separator.split(line)
        if is_ruler(line):  # or else every cell has overflowed its Fortran format
            return len(cells) >= len(self.numeric) and all(is_value(cell) and len(cell) < 26 for cell in cells)
        if not cells or is_comment(line):
            return False
        if not is_value(cells[0]):
            return self.labelled and not is_warning(line) and self._is_labelled_row(line, cells)
        if self.separator.is_delimiter:
            return True
        if cells[0].startswith("*") and not any(map(str.isdigit, line)):
            return False
        expected = [cell for k, cell in enumerate(cells) if k >= len(self.numeric) or self.numeric[k]]
        words = sum(not (is_value(cell) or is_missing(cell)) for cell in expected)
        return 2 * words < len(expected)

    def _is_labelled_row(self, line: str, cells: list[str]) -> bool:
        if self.separator.is_delimiter:
            return any(is_value(cell) or is_missing(cell) for cell in itertools.compress(cells, self.numeric))
        if _LABEL_MARK.search(line) and not self.has_marks:
            return False
        filled = [is_value(cell) or is_missing(cell) for cell in cells]
        if len(cells) > len(self.numeric):  # its label may have several words
            return sum(filled) >= sum(self.numeric) and not is_prose(line)
        values = [value for value, numeric in zip(filled, self.numeric) if numeric]
        may_hold_words = len(cells) == len(self.numeric) and 2 * sum(values) >= len(values)
        return any(values) and (all(values) or may_hold_words)


def separator_of(row: str) -> Separator:
    """Return the separator of a row that has no header to show it."""
    if ";" in row or "|" in row:
        return Separator.SEMICOLON if ";" in row else Separator.BAR
    if "\t" in row.strip() and not re.search(r"\d\)? +[-+(]*\.?\d+(?![\d:])|,\t|^\s*\t", row):
        return Separator.TAB
    has_decimal_commas = "." not in row and re.search(r"\d,\d\S* +[-+]?\d|^\s*[-+]?\d+ +[-+]?\d+,\d", row)
    return Separator.COMMA if "," in row and not has_decimal_commas else Separator.SPACES


def is_numeric_row(line: str) -> bool:
    """Return whether a line is a row that starts with a number, whatever its separator."""
    return Layout(separator_of(line)).is_row(line)


def follows_row(output: str, line: Line) -> bool:
    """Return whether a row lies directly above this line, or above a ruler that does."""
    above = (own.text for own in lines_above(output, line.start) if not (own.text.strip() and is_ruler(own.text)))
    return is_numeric_row(next(above, ""))


class Run(NamedTuple):
    """Rows with nothing between them that could end a table. Only those at its ends are kept."""

    first: Line
    previous: Line | None  # the row before the last
    last: Line

    def joined(self, later: "Run") -> "Run":
        return Run(self.first, later.previous or self.last, later.last)


def runs(output: str, offset: int, layout: Layout, merge_repeats: bool = True) -> Iterator[Run]:
    """Yield each run of rows from `offset` on.

    With `merge_repeats`, a gap that has recurred `REPEATS_BEFORE_MERGING` times in succession, apart from its numbers,
    is passed over from then on. Its further occurrences would be judged alike, at great cost in a long log.
    """
    row_pattern = _plain_row(layout)
    usual = _plain_run(row_pattern, _PLAIN_WARNINGS)
    form, repeats = [""], 0
    run = _next_run(output, offset, layout, usual)
    while run:
        yield run
        end, run = run.last.end, _next_run(output, run.last.end, layout, usual)
        if run and merge_repeats and run.first.start - end < 1000:
            before, form = form, _LONE_NUMBER.split(output[end : run.first.start])
            repeats = repeats + 1 if form == before else 0
            if repeats >= REPEATS_BEFORE_MERGING:
                gap = _LONE_NUMBER.pattern.join(map(re.escape, form))
                run = _next_run(output, end, layout, _plain_run(row_pattern, f"{gap}|{_PLAIN_WARNINGS}"))


def _next_run(output: str, offset: int, layout: Layout, plain_run: re.Pattern[str]) -> Run | None:
    run = None
    while offset < len(output):
        if not (run or layout.labelled):
            if not (found := _NUMERIC_START.search(output, offset)):
                break
            offset = found.start()
        line = line_at(output, offset)
        if plain := plain_run.match(output, offset):
            above = (row for row in lines_above(output, plain.end()) if plain_run.match(row.text + "\n"))
            last = next(above)
            rows = Run(line, None if last == line else next(above), last)
        elif layout.is_row(line.text):
            rows = Run(line, None, line)
        elif run:
            break
        else:
            offset = line.end
            continue
        run, offset = run.joined(rows) if run else rows, rows.last.end
    return run


def _plain_row(layout: Layout) -> str:
    """Return a pattern for ordinary rows, which it recognises far faster than `Layout.is_row` can."""
    row = r"[ \t|]*+[-+]?\.?\d[-+.0-9deDE \t,;|()]*+"
    if layout.separator.is_delimiter:
        return rf"{row}|[ \t]*+[-+]?\.?\d[-+.0-9eE :]*+{re.escape(layout.separator.value)}.*+"
    if layout.labelled or all(layout.numeric):
        return row
    cells = [r"[-+]?\.?\d[-+.0-9eE]*+" if numeric else r"\S++" for numeric in layout.numeric]
    return row + r"|[ \t]*+" + r"[ \t]++".join(cells) + r"[ \t]*+"


def _plain_run(row: str, gap: str) -> re.Pattern[str]:
    return re.compile(rf"(?:{row})\n(?:(?:{gap})(?:{row})\n)*+")


def without_numbers(line: str) -> str:
    """Return what stays the same when a heading is repeated for another time or step."""
    return " ".join(_LONE_NUMBER.sub("", line).split())
