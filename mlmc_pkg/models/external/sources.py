"""Where `read` finds one named output: by a pattern, in a column, or under a JSON key."""

import csv
import json
import re
from typing import Any

import pydantic

from mlmc_pkg.errors import suggestion
from mlmc_pkg.models.external.named import is_real, leaves
from mlmc_pkg.models.external.numbers import COMMENT, all_numbers, last_object, number
from mlmc_pkg.validation import Schema

STDOUT = "stdout"
"""The name of standard output, where a file's is expected."""


class Source(Schema):
    """With just a `file`, that holds one number."""

    file: str = STDOUT
    pattern: str | None = None
    """A regular expression with a group round the number. The last match counts."""
    column: str | None = None
    """Its name in a table's header. The last row counts."""
    key: str | None = None
    """In JSON; dotted if nested."""

    @pydantic.model_validator(mode="after")
    def _one_way(self) -> "Source":
        if sum(way is not None for way in (self.pattern, self.column, self.key)) > 1:
            raise ValueError("give one of `pattern`, `column` and `key`")
        try:
            if self.pattern is not None and re.compile(self.pattern).groups != 1:
                raise ValueError(r"pattern: put one group round the number, as in 'vout\s*=\s*(\S+)'")
        except re.error as error:
            raise ValueError(f"pattern: {error}; put a \\ before a bracket that is plain text") from None
        return self

    def find(self, text: str) -> tuple[float, str]:
        """The number and the line that it stands in, or a ValueError."""
        if self.pattern is not None:
            return _by_pattern(text, self.pattern)
        if self.column is not None:
            return _by_column(text, self.column)
        if self.key is not None:
            return _by_key(text, self.key)
        values, note = all_numbers(text)
        if len(values) != 1:
            raise ValueError(f"there are {len(values)} numbers. Add a `pattern`, `column` or `key`.")
        return values[0], note.line


def _required(text: str, line: str, decimal_comma: bool = False) -> tuple[float, str]:
    if (value := number(text, decimal_comma)) is None:
        raise ValueError(f"{text!r:.60} in the line {line!r:.200} is not a number.")
    return value, line


def _by_pattern(text: str, pattern: str) -> tuple[float, str]:
    if not (matches := [m for m in re.finditer(pattern, text, re.MULTILINE) if m[1] is not None]):
        raise ValueError(f"nothing matches '{pattern}'.")
    start, end = matches[-1].span(1)
    before, found, after = text[:start].rpartition("\n")[2], text[start:end], text[end:].partition("\n")[0]
    line = (before + found + after).strip()
    goes_on = r"\d|[deqDEQ][-+]?\d|[-+]\d{3}\b|\.\d" + r"|,\d" * found.lstrip("+-").isdigit()
    signed = found[:1] in ("+", "-") and not re.search(r"[\d.][deDE]$", before)
    if (re.match(goes_on, after) and found == found.rstrip()) or (
        re.search(r"(\d|\d\.|(?<!\.)\.|(?<!-)[-\N{MINUS SIGN}]|[\d.][deDE]\+?)$", before)
        and found == found.lstrip()
        and not signed
    ):
        raise ValueError(rf"the group takes only {found!r} of the number in {line!r:.200}. Write it as (\S+).")
    return _required(found.strip().strip("\"'").rstrip(",;)]}").removesuffix("."), line)


def _cells(line: str, separator: str) -> list[str]:
    line = re.sub(r"\s+", " ", line.strip()) if separator == " " else line
    cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    return [cell.strip().strip("'") for cell in cells]


def _by_column(text: str, name: str) -> tuple[float, str]:
    """The header is the last line in which the name is a whole cell. It may be a comment, as in OpenFOAM."""
    lines = [line for line in text.split("\n") if line.strip(" \t,;|\x1a")]
    for k in reversed([k for k, line in enumerate(lines) if name.lower() in line.lower()]):
        for separator in ";,|\t ":
            header = _cells(lines[k].lstrip("#%!/ "), separator)
            places = [place for place, cell in enumerate(header) if cell.lower() == name.lower()]
            if len(places := [place for place in places if header[place] == name] or places) > 1:
                raise ValueError(f"two columns are called '{name}'.")
            if places and (separator in lines[k].strip() or separator == " "):
                rows = [line for line in lines[k + 1 :] if not line.lstrip().startswith(COMMENT)]
                if found := _last_cell(rows, separator, len(header), places[0]):
                    return found
    names = [cell for line in lines[:50] for cell in re.split(r"[\s,;|\"]+", line) if cell[:1].isalpha()]
    remedy = (
        "It has no row of numbers below it."
        if name in names or not names
        else f"Check the header, or {suggestion(name, names[:20])}"
    )
    raise ValueError(f"no column '{name}' can be read. {remedy}")


def _last_cell(lines: list[str], separator: str, width: int, place: int) -> tuple[float, str] | None:
    """Of the last row that starts with a number, or if none does, of the last that holds one. Footers do neither."""
    numeric = re.compile(r"[-+.\N{MINUS SIGN}]*(\d|nan$|inf|\*{3,}$)", re.IGNORECASE).match
    rows = ((line, _cells(line, separator)) for line in reversed(lines))
    chosen = None
    for line, cells in rows:
        if numeric(cells[0]) and any(character.isalnum() for character in line):
            chosen = line, cells
            break
        if not chosen and len(cells) == width and any(map(numeric, cells)):
            chosen = line, cells
    if not chosen:
        return None
    line, cells = chosen
    if len(cells) < width or any(cells[width:]):
        raise ValueError(f"the last row, {line!r:.200}, has {len(cells)} cells, and the header {width}.")
    return _required(cells[place], line.strip(), decimal_comma=separator == ";")


def _by_key(text: str, key: str) -> tuple[float, str]:
    try:
        data: Any = json.loads(text)
    except (ValueError, RecursionError) as error:
        objects = map(last_object, [text, *reversed([line for line in text.split("\n") if "}" in line][-100:])])
        if (data := next(filter(None, objects), None)) is None:
            raise ValueError(f"the text is not JSON: {error}.") from None
    found = {_dotted(name): value for name, value in leaves(data)}
    if _dotted(key) not in found:
        raise ValueError(f"there is no number under the key '{key}'; {suggestion(key, list(found)[:30])}")
    line = f"{key}: {json.dumps(value := found[_dotted(key)], default=str)}"
    return _required(repr(float(value)) if is_real(value) else str(value), line)


def _dotted(key: str) -> str:
    return re.sub(r"\[(\d+)\]", r".\1", key).lstrip(".")
