"""The names of a table's columns: from a header line, or from the legend that some solvers write instead."""

import itertools
import re
from collections.abc import Iterator
from typing import NamedTuple

from mlmc_pkg.models.external.tables.rows import (
    END,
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
)

MOST_LINES_BELOW_HEADER = 30
"""A line is no header if more lines of text than this come between it and the first row."""

_UNIT = r"(?:\([^()]*\)|\[[^\[\]]*\])"
_CALCULIX = re.compile(
    r" *+([a-z]+(?: [a-z]+)*?) *+(?:\((.*)\))? *+for ?(?:set \S+ and|all contact elements and|) ?time +\S+ *"
)
_CALCULIX_INDEX = re.compile(r"node|elem|integ")
_XVG_LABEL = re.compile(r'@ *(?:s(\d+) +legend|legend +string +(\d+)|([xy])axis +label) +"(.*)"')
_PROBES = re.compile(r"#\s*(?:Probe +\d+ +\(|(?:Probe|z)(?:[ \t]+[-+.\de]+)+[ \t]*\n#\s*Time[ \t]*\n)")


class Header(NamedTuple):
    """One way to read a line as the names of columns."""

    line: Line
    names: list[str]
    separator: Separator
    first_row: Line | None = None
    is_distant: bool = False
    """Whether other text than a row of units comes between the header and its first row."""

    @property
    def fits(self) -> bool:
        """Whether there is a first row, with a cell for each name."""
        return self.first_row is not None and has_width(self.separator.split(self.first_row.text), len(self.names))

    @property
    def may_be_remark(self) -> bool:
        """Whether the line reads as a sentence or quotes numbers, as a remark that mentions a name would."""
        return (is_prose(self.line.text) and not self.separator.is_delimiter) or any(map(is_value, self.names))


def has_width(cells: list[str], width: int) -> bool:
    """Return whether a row has this many cells, apart from empty ones at its end."""
    return len(cells) >= width and not any(cells[width:])


def places(names: list[str], name: str) -> list[int]:
    """Return the columns that have this name: exactly, or else in another case, or else without a unit or prefix."""
    wanted = " ".join(name.split())
    spaced = [" ".join(own.split()) for own in names]
    lowered = [own.lower() for own in spaced]
    forms = [
        (wanted, spaced),
        (wanted.lower(), lowered),
        (wanted.lower(), [re.sub(rf" {_UNIT}$", "", own) for own in lowered]),
        (wanted.lower(), [own.rpartition(": ")[2] for own in lowered]),  # Elmer's `max: temperature`
    ]
    return next(([k for k, own in enumerate(form) if own == sought] for sought, form in forms if sought in form), [])


def namings(line: str) -> Iterator[tuple[list[str], Separator]]:
    """Yield each way to divide a line into names, with the separator that its rows would then have."""
    line = line.lstrip("#%!/ ")
    for separator in (Separator.SEMICOLON, Separator.COMMA, Separator.BAR, Separator.TAB):
        if separator.value in line.strip():
            names = separator.split(line)
            while names and not names[-1]:
                names.pop()
            yield names, separator
    words = [word.strip("\"'") for word in re.findall(r'"[^"]*"|\S+', line)]
    ways = [
        words,
        re.sub(r"(?<!\S)\(([^()]+ [^()]+)\)", r"\1", line).split(),  # OpenFOAM's `(total_x total_y total_z)`
        re.findall(rf"\S+(?: +{_UNIT}(?!\S))?", line),  # `Time (s) Force (N)`
        re.split(r"\s{2,}|\t", line.strip()),  # `Kinetic En.   Total Energy`
    ]
    for k, names in enumerate(ways):
        if names not in ways[:k]:
            yield names, Separator.VECTORS
            yield names, Separator.SPACES


def headers_in(output: str, line: Line, name: str) -> Iterator[Header]:
    """Yield each way to read a line as a header that has this name."""
    if title := _CALCULIX.fullmatch(line.text):
        if places((header := _calculix(output, line, title)).names, name):
            yield header
        return
    for names, separator in namings(line.text):
        is_message = is_warning(line.text) and not separator.is_delimiter
        if places(names, name) and not is_value(names[0]) and not is_message:
            yield _with_first_row(output, Header(line, names, separator))


def is_calculix_title(line: str) -> bool:
    return "time" in line and _CALCULIX.fullmatch(line) is not None


def names_for(line: str, width: int) -> list[str] | None:
    """Return the names in a line that looks like the header of rows with this many cells."""
    if is_calculix_title(line):
        return None
    for names, separator in namings(line):
        is_list = separator.is_delimiter or len(names) < len(line.lstrip("#%!/ ").split()) or not is_prose(line)
        if len(names) == width and is_list and (width > 1 or " " not in names[0]) and not any(map(is_value, names)):
            return names
    return None


def _with_first_row(output: str, header: Header) -> Header:
    """Look below a header for its first row, past rulers, comments, warnings and a row of units."""
    texts: list[str] = []
    is_distant = after_blank = False
    for line in lines_from(output, header.line.end):
        after_blank |= not line.text.strip()
        if is_ruler(line.text) or is_comment(line.text):
            continue
        width = len(header.separator.split(line.text))
        if Layout(header.separator).is_row(line.text) or (not is_distant and _is_wordy_row(output, line, header)):
            names = names_for(texts[-1], width) if texts else None
            if names and (is_distant or names[0] == header.names[0]):
                break  # the row belongs to a nearer header
            found = header._replace(first_row=line, is_distant=is_distant)
            second = found._replace(first_row=_numeric_row_below(output, line, header.separator))
            return second if second.fits and width < len(header.names) else found  # a count may precede the rows
        if line.text == END or len(texts) == MOST_LINES_BELOW_HEADER:
            break
        if not is_warning(line.text):
            texts.append(line.text)
            is_distant |= after_blank or len(texts) > 2 or width > len(header.names) or is_prose(line.text)
    return header


def _is_wordy_row(output: str, line: Line, header: Header) -> bool:
    """Return whether a line that starts with a label, or holds as many words as numbers, is a header's first row."""
    cells = header.separator.split(line.text)
    values = [cell for cell in cells if is_value(cell)]
    if not has_width(cells, len(header.names)) or len(values) <= sum(map(is_value, header.names)):
        return False
    if is_warning(line.text) or (is_prose(line.text.replace(":", "", 1)) and not header.separator.is_delimiter):
        return False
    is_units = set(values) == {"1"} and not is_value(cells[0])  # 1 is the unit of a dimensionless quantity
    return not (is_units and _numeric_row_below(output, line, header.separator))


def _numeric_row_below(output: str, line: Line, separator: Separator) -> Line | None:
    below = next((other for other in lines_from(output, line.end) if not is_ruler(other.text)), None)
    return below if below and Layout(separator).is_row(below.text) else None


def _calculix(output: str, line: Line, title: re.Match[str]) -> Header:
    """Read a title such as `displacements (vx,vy,vz) for set TIP and time 1`, which may leave out the node's column."""
    listed = [name.strip() for name in title[2].split(",")] if title[2] and "," in title[2] else [title[1]]
    indices = list(itertools.takewhile(_CALCULIX_INDEX.search, listed))
    if (below := _numeric_row_below(output, line, Separator.SPACES)) is None:
        return Header(line, listed, Separator.FLAGGED)
    count = len(list(itertools.takewhile(str.isdigit, below.text.split())))
    leading = [*(indices or ["node"]), *[""] * count][:count]
    return Header(line, [*leading, *listed[len(indices) :]], Separator.FLAGGED, below)


def legend(output: str) -> Header | None:
    """Return the names that the comments of a GROMACS .xvg file or an OpenFOAM probes file give, if there are any."""
    for mark, names_in in [(_XVG_LABEL, _xvg_names), (_PROBES, _probe_names)]:
        if offsets := [found.start() for found in mark.finditer(output)]:
            line = line_at(output, offsets[-1])
            above = itertools.takewhile(_is_preamble, lines_above(output, line.start))
            block = [*reversed(list(above)), *itertools.takewhile(_is_preamble, lines_from(output, line.start))]
            if is_comment(line.text):
                row = line_at(output, block[-1].end) if block[-1].end < len(output) else None
                row = row if row and Layout(Separator.VECTORS).is_row(row.text) else None
                width = len(Separator.VECTORS.split(row.text)) if row else 0
                return Header(line, names_in([own.text for own in block], width), Separator.VECTORS, row)
    return None


def _is_preamble(line: Line) -> bool:
    return is_comment(line.text) or not line.text.strip()


def _xvg_names(block: list[str], width: int) -> list[str]:
    """The legend of series k names column k + 2. A lone series may have only the label of its axis."""
    labels = [found for line in block if (found := _XVG_LABEL.match(line))]
    axes = {found[3]: found[4] for found in labels if found[3]}
    series = {int(found[1] or found[2]): found[4] for found in labels if not found[3]}
    if not series and width == 2:
        series = {0: axes.get("y", "")}
    if any(re.match(r"@ *type +xyd[xy]", line, re.IGNORECASE) for line in block) and len(series) > 1:
        return [axes.get("x", ""), *series.values()]  # error bars lie between the series, so these names do not fit
    named = [series.pop(k, "") for k in range(width - 1)]
    return [axes.get("x", ""), *named, *series.values()]


def _probe_names(block: list[str], width: int) -> list[str]:
    """Probes count from 0. Their numbers stand in one line, or else follow from the list of their positions."""
    lines = [words for line in block if (words := line.lstrip("# ").split())]
    for first, *rest in reversed(lines):
        if first in ("Probe", "Time") and rest and all(map(str.isdigit, rest)):
            return ["Time", *rest]
    count = sum(words[0] == "Probe" for words in lines) or max(len(words) - 1 for words in lines if words[0] == "z")
    return ["Time", *map(str, range(count))]


def elmer_names(listing: str) -> list[str]:
    """Return the names in the `.names` file that Elmer's SaveScalars and SaveLine write beside their table."""
    return [name.strip() for name in re.findall(r"^ *\d+: (.*)", listing, re.MULTILINE)]
