"""Where `read` finds one named output: by a pattern, in a column, or under a JSON key."""

import functools
import json
import re
from typing import Annotated, Any

import pydantic

from mlmc_pkg.errors import suggestion
from mlmc_pkg.models.external.controls import names_controls, read_past_controls, without_colours
from mlmc_pkg.models.external.named import is_real, leaves
from mlmc_pkg.models.external.numbers import all_numbers, last_object, required_number
from mlmc_pkg.models.external.patterns import by_pattern, check_pattern
from mlmc_pkg.models.external.tables.column import Column
from mlmc_pkg.models.external.tables.headers import elmer_names
from mlmc_pkg.validation import Listed, Schema

STDOUT = "stdout"
"""The name of standard output, where a file's is expected."""


class Source(Schema):
    """The place of one output. A `file` with none of `pattern`, `column` and `key` must hold just one number."""

    file: str = STDOUT
    pattern: str | None = None
    """A regular expression with a group round the number. The last match counts."""
    column: str | int | None = None
    """A name in a table's header, or a number that counts columns from 1. The table's last row counts."""
    key: str | None = None
    """A key in JSON, dotted if it is nested."""
    title: str | None = None
    """Words in or above the header, which choose among several tables that have the `column`."""
    until: str | None = None
    """Text of the line at which the table ends."""
    ignore: Annotated[list[str], Listed] = pydantic.Field(default_factory=list)
    """Text of the lines that interrupt the table without ending it."""

    @pydantic.field_validator("column", mode="before")
    @classmethod
    def _is_name_or_number(cls, column: Any) -> Any:
        is_name = isinstance(column, str) and column.strip()
        if not (column is None or is_name or (isinstance(column, int) and column > 0)):
            raise ValueError(f"give a number that counts columns from 1, or a name in quotes, not {column!r:.60}")
        return column

    @pydantic.model_validator(mode="after")
    def _one_way(self) -> "Source":
        if sum(way is not None for way in (self.pattern, self.column, self.key)) > 1:
            raise ValueError("give one of `pattern`, `column` and `key`")
        texts = [text for text in (self.title, self.until, *self.ignore) if text is not None]
        if texts and self.column is None:
            raise ValueError("`title`, `until` and `ignore` describe a table; add its `column`, or remove them")
        if any(not text.strip() or "\n" in text for text in texts):
            raise ValueError("`title`, `until` and `ignore` each take some text from one line of the output")
        if self.pattern is not None:
            check_pattern(self.pattern)
        return self

    def find(self, text: str, names_file: str = "") -> tuple[float, str]:
        """Return the number and the line that it stands in, or raise a ValueError.

        `names_file` is the text of the `.names` file that Elmer writes beside a table, if there is one.
        """
        if self.pattern is None:
            return read_past_controls(functools.partial(self._without_pattern, names_file), without_colours(text))
        search = functools.partial(by_pattern, pattern=self.pattern)
        return search(text) if names_controls(self.pattern) else read_past_controls(search, text)

    def _without_pattern(self, names_file: str, text: str) -> tuple[float, str]:
        if self.column is not None:
            return Column(self.column, self.title, self.until, self.ignore).read(text, elmer_names(names_file))
        if self.key is not None:
            return _by_key(text, self.key)
        values, note = all_numbers(text)
        if len(values) != 1:
            raise ValueError(f"there are {len(values)} numbers. Add a `pattern`, `column` or `key`.")
        return values[0], note.line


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
    return required_number(repr(float(value)) if is_real(value) else str(value), line), line


def _dotted(key: str) -> str:
    return re.sub(r"\[(\d+)\]", r".\1", key).lstrip(".")
