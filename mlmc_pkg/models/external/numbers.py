"""Numbers as programs print them. What could be read in two ways raises a ValueError."""

import ast
import json
import math
import re
from typing import Any

from mlmc_pkg.models.external.named import Reading, is_real, leaves
from mlmc_pkg.notes import Note

_NUMBER = re.compile(r"([-+]?(?:\d+\.?\d*|\.\d+))(?:[deq]([-+]?\d+)|((?<=\d)[-+]\d{3}))?")
_NOT_FINITE = re.compile(r"[-+]?(nan(\(\w*\))?|inf(inity)?|\*{3,}|1\.#\w+)")
_SEPARATORS = re.compile(r"""[\s,;=:|"'\[\](){}]+""")
_INDEX = re.compile(r"\b(?!(?:float|int)\d*\(|array\(|tensor\()([^\W\d]\w*)[(\[][^()\[\]]*[)\]](?=\s*[=:]|\s+[-+.\d])")
"""A label's index, as in v(2) = 7."""
COMMENT = ("#", "%", "!", "//")


def number(text: str, decimal_comma: bool = False) -> float | None:
    """As C, Fortran or Python print it; None for other text. A comma that may mark thousands needs `decimal_comma`."""
    word = text.strip().lower().replace("\N{MINUS SIGN}", "-")
    if not decimal_comma and re.fullmatch(r"[-+]?[1-9]\d{0,2},\d{3}", word):
        raise ValueError(f"the comma in {text!r} may mark decimals or thousands. Print points.")
    if _NOT_FINITE.fullmatch(word):
        raise ValueError(f"{text.strip()!r} is a NaN or an overflow.")
    match = _NUMBER.fullmatch(word.replace(",", "."))
    return float(f"{match[1]}e{match[2] or match[3] or 0}") if match else None


def required_number(text: str, line: str) -> float:
    """Return the number that the text holds, or raise a ValueError that quotes the line it stands in."""
    if (value := number(text)) is None:
        raise ValueError(f"{text!r:.60} in the line {line!r:.200} is not a number.")
    return value


def _words(line: str) -> list[float | str]:
    """A line's numbers and labels."""
    line = _INDEX.sub(r"\1", line)
    if re.search(r"\d,\d", line) and "." not in line and (line.count(",") == 1 or re.search(r"\d[;\s]+[-+]?\d", line)):
        raise ValueError("its commas may be decimal. Print points, or a space after each comma.")
    return [word if (x := number(word)) is None else x for word in _SEPARATORS.split(line) if word]


def _numbers(words: list[float | str]) -> list[float]:
    for word in words:
        if isinstance(word, str) and re.match(r"[-+.\N{MINUS SIGN}]*\d", word):
            raise ValueError(f"{word!r:.60} is not a number. Set numbers apart with spaces.")
    return [word for word in words if isinstance(word, float)]


def last_object(text: str) -> Any:
    """The JSON or Python mapping that ends the text, or None."""
    text = text.strip()
    for start in [m.start() for m in re.finditer(r"(?m)^ *\{|\{(?=.*\Z)", text)][::-1][:200] * text.endswith("}"):
        for parse in (json.loads, ast.literal_eval):
            try:
                if isinstance(found := parse(text[start:].strip()), dict):
                    return found
            except (ValueError, SyntaxError, TypeError, RecursionError):
                continue
    return None


def _of_object(data: dict[str, Any], shown: str) -> Reading:
    """Text and flags are no outputs, but a null may be one that failed."""
    found = {name: x for name, x in leaves(data) if x is None or (is_real(x) and not isinstance(x, bool))}
    for name in (name for name, x in found.items() if x is None or not math.isfinite(x)):
        raise ValueError(f"'{name}' is a NaN or null. If it is no output, name those that are in `read`.")
    return Reading(list(found.values()), Note(tuple(found), shown))


def last_line(output: str, expected: int | None = None) -> Reading:
    """All the numbers on the last line. The index of a label counts only if that gives the `expected` number."""
    *before, line = (line.strip() for line in output.strip().rsplit("\n", 2))
    try:
        if (data := last_object(output)) is not None:
            reading = _of_object(data, json.dumps(data, default=str)[:200])
        else:
            reading = Reading(_line_numbers(line), Note(line=line[:200], doubt=_doubt([*before, line][-2:])))
            indexed = _numbers(_words(re.sub(r"[()\[\]]", " ", line))) if expected else []
            if len(indexed) == expected != len(reading.values):
                reading = reading._replace(values=indexed)
        if not reading.values:
            raise ValueError("there is no number. Print the outputs last, or say where they are with `read`.")
    except ValueError as error:
        raise ValueError(f"In its last line, {line!r:.200}, {error}") from None
    return reading


def _line_numbers(line: str) -> list[float]:
    start = re.match(r"\[(\d+)(,?)\]\s+(?=\S)", line)  # R numbers each line by its first value
    if (start and (int(start[1]) > 1 or start[2])) or any(line.count(a) < line.count(b) for a, b in ("[]", "()", "{}")):
        raise ValueError("an array ends that began on an earlier line. Print all the outputs on one.")
    return _numbers(_words(line[start.end() :] if start else line))


def _doubt(lines: list[str]) -> str:
    """Lines such as `1.1 f1` and `2.2 f2` may each hold an output, and a solver's footer holds none."""
    if re.search(r"\b([kmg]i?b|bytes|elapsed|cpu|iterations|finished|completed)\b", lines[-1], re.IGNORECASE):
        return "The last line looks like a footer, not a result. If it is one, say where the outputs are with `read`."
    found = [re.fullmatch(r"[-+.\d]\S*\s+([^\W\d]\S*)|([^\W\d]\S*?)\s*[=:]\s*[-+.\d]\S*", line) for line in lines]
    first, last = (found + [None])[:2]
    if first and last and first.lastindex == last.lastindex and first.groups() != last.groups():
        return f"Only the last line is read, though {lines[0]!r:.100} before it looks like an output too. Use `read`."
    return ""


def _is_assignments(line: str) -> bool:
    """Return whether a line consists of one or more `label = number`, each of which a unit may follow."""
    *labels, last = re.split("[=:]", line)
    return (
        bool(labels)
        and all(re.search(r"[^\W\d]", label) for label in labels)
        and all(re.match(r"\s*[-+.\d]", label) for label in labels[1:])  # each also holds the previous label's number
        and re.fullmatch(r"\s*[-+.\d][-+.\w]*\s*(?:[,;]|[^\s\d=:]+)?", last) is not None
    )


def all_numbers(text: str) -> Reading:
    """Of a results file: rows of numbers, which a label may follow, or else of labels and numbers.

    Comments, titles and headers are skipped.
    """
    if text.lstrip().startswith("{") and (data := last_object(text)) is not None:
        return _of_object(data, json.dumps(data, default=str)[:200])
    rows: dict[str, list[tuple[str, list[float | str]]]] = {"plain": [], "assigned": [], "labelled": []}
    for line in map(str.strip, text.split("\n")):
        bare = re.split(r"\s[#!]", line)[0]
        if not line or line.startswith(COMMENT) or not re.search(r"\d|nan|inf|\*{3}\s*\w|^\*{3,20}$", bare.lower()):
            continue
        try:
            words = _words(bare.replace(",", ".") if ";" in bare and "." not in bare else bare)
            labels = [k for k, word in enumerate(words) if isinstance(word, str)]
            if labels in ([], [len(words) - 1]) and labels != [0]:
                rows["plain"].append((line, words[: len(words) - len(labels)]))
            elif _is_assignments(bare[:300]):
                _numbers(words)
                rows["assigned"].append((line, words))
            elif labels == [0] and len(words) > 1:
                rows["labelled"].append((line, words))
            elif len(labels) < len(words) and (labels[0] or not re.search(r"[^\W\d]{2}", bare)):
                raise ValueError("numbers and text are mixed. Name each output in `read`.")
        except ValueError as error:
            raise ValueError(f"in the line {line!r:.200}, {error}") from None
    if rows["plain"] and rows["assigned"]:
        lines = " and ".join(f"{rows[kind][0][0]!r:.80}" for kind in ("plain", "assigned"))
        raise ValueError(f"of the lines {lines}, it is unclear which hold outputs. Name each output in `read`.")
    if not (taken := rows["plain"] or rows["assigned"] or rows["labelled"]):
        raise ValueError("there is no number.")
    values = [x for _, words in taken for x in _numbers(words)]
    return Reading(values, Note(line=" / ".join(line for line, _ in taken)[:200]))
