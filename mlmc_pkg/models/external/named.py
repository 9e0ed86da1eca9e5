"""Outputs that a model gives by name, as a dict or a JSON object."""

import numbers
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

from mlmc_pkg.notes import Note


class Reading(NamedTuple):
    """The outputs of one run."""

    values: Any
    note: Note = Note()


def leaves(data: Any, name: str = "") -> Iterator[tuple[str, Any]]:
    """All that is neither a mapping nor a sequence, under names such as `forces.drag` and `u[2]`."""
    data = data.tolist() if hasattr(data, "tolist") else data
    if isinstance(data, Mapping):
        for key, item in data.items():
            yield from leaves(item, f"{name}.{key}" if name else str(key))
    elif isinstance(data, list | tuple):
        for k, item in enumerate(data):
            yield from leaves(item, f"{name}[{k}]")
    else:
        yield name, data


def is_real(value: Any) -> bool:
    return isinstance(value, numbers.Real)
