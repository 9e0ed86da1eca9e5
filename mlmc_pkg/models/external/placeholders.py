"""Text with placeholders such as {k}, {k:10.3f} and {a[2]}. Braces round anything else are plain text."""

import re
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from mlmc_pkg.errors import suggestion

_BODY = r"([^\W\d]\w*)(\[\d+\])?([:!][^{}\n]*)?"
_PLACEHOLDER = re.compile(rf"\{{\{{{_BODY}\}}\}}|(?<!\$)\{{{_BODY}\}}")
_FORMAT = re.compile(r":(.?[<>=^])?([-+]| (?=.*[a-zA-Z]))?#?\d{0,3}(\.\d\d?)?[deEfFgGs]?")


class Text:
    """It raises a ValueError for a plain placeholder whose name is not `known`."""

    def __init__(self, text: str, known: Collection[str]) -> None:
        self.pieces: list[str | re.Match[str]] = []
        end = 0
        for match in _PLACEHOLDER.finditer(text):
            name, index, form = match.groups()[:3] if match[1] else match.groups()[3:]
            if name not in known and (index or form):
                continue
            if name not in known and not match[1]:
                raise ValueError(
                    f"unknown placeholder {{{name}}}; write {{{{{name}}}}} for plain text, or {suggestion(name, known)}"
                )
            self.pieces += [text[end : match.start()], match[0][1:-1] if match[1] else match]
            end = match.end()
        self.pieces.append(text[end:])
        self.fields = [piece for piece in self.pieces if not isinstance(piece, str)]
        self.names = {field[4] for field in self.fields}
        self.plain = not any(m[k] for m in _PLACEHOLDER.finditer(text) for k in (2, 3, 5, 6) if (m[1] or m[4]) in known)

    def filled(self, values: Mapping[str, Any]) -> str:
        """The parts of a vector are set apart by spaces."""
        return "".join(piece if isinstance(piece, str) else " ".join(_shown(piece, values)) for piece in self.pieces)

    def words(self, values: Mapping[str, Any]) -> list[str]:
        """As arguments of a command. A vector on its own becomes one for each part."""
        alone = len(self.fields) == 1 and not any(piece for piece in self.pieces if isinstance(piece, str))
        return _shown(self.fields[0], values) if alone else [self.filled(values)]

    def check_rounding(self, values: Mapping[str, Any], allowed: Mapping[str, float]) -> None:
        """A format must not move a number by more than is `allowed` for its name."""
        for field in self.fields:
            if field[6] and field[4] in allowed:
                for exact, shown in zip(_parts(field, values), _shown(field, values)):
                    digits = re.search(r"[-+]?\d*\.?\d+(?:[eE][-+]?\d+)?", shown)
                    if digits and abs(abs(float(digits[0])) - abs(exact)) > allowed[field[4]]:
                        raise ValueError(f"{field[0]} rounds {exact:.6g} to {shown.strip()}; give it more digits")


def _parts(field: re.Match[str], values: Mapping[str, Any]) -> list[Any]:
    value = values[field[4]]
    is_vector = isinstance(value, list | np.ndarray)
    parts = np.asarray(value).tolist() if is_vector else [value]
    if field[5] and not (is_vector and int(field[5][1:-1]) < len(parts)):
        whole = f"its parts go from 0 to {len(parts) - 1}" if is_vector else "it is no vector"
        raise ValueError(f"{field[0]} is no part of '{field[4]}', as {whole}; write {{{field[0]}}} for plain text")
    return [parts[int(field[5][1:-1])]] if field[5] else parts


def _shown(field: re.Match[str], values: Mapping[str, Any]) -> list[str]:
    parts = [str(part).lower() if isinstance(part, bool) else part for part in _parts(field, values)]
    if not field[6]:
        return [repr(part).removesuffix(".0") if isinstance(part, float) else str(part) for part in parts]
    try:
        if field[6] == ":" or not _FORMAT.fullmatch(field[6]):
            raise ValueError
        whole = field[6].endswith("d")
        return [format(int(x) if whole and isinstance(x, float) and x.is_integer() else x, field[6][1:]) for x in parts]
    except (ValueError, TypeError):
        raise ValueError(
            f"{field[0]} has no format for a value such as {parts[0]!r}; write it as {{{field[4]}:10.3f}} or "
            f"{{{field[4]}:.6e}}, or {{{field[0]}}} for plain text"
        ) from None
