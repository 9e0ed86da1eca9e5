"""What a dataset holds, as plain arrays. Jobs hand it on without xarray, and a sweep stacks that of its points."""

import collections
import itertools
import json
import math
from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from mlmc_pkg.text import place_text, printable

if TYPE_CHECKING:
    import xarray

Arrays = dict[str, tuple[tuple[str, ...], np.ndarray]]
"""By name, the dimensions and the values."""

POINT_ATTRIBUTES = (
    "cause",
    "warnings",
    "unseen_text",
    "remarks",
    "method",
    "choice",
    "read_from",
    "cost_unit",
    "alpha",
    "beta",
    "gamma",
    "rates_from",
)
"""In a sweep, each is also a variable `point_<name>`."""
_FILLS = {"f": math.nan, "i": 0, "b": False, "U": ""}


class Contents(NamedTuple):
    variables: Arrays
    coordinates: Arrays
    attributes: dict[str, Any]

    def dataset(self) -> "xarray.Dataset":
        """Return the dataset, with all text made printable: a model's messages may hold what HDF5 cannot store."""
        import xarray

        attributes = {name: printable(x) if isinstance(x, str) else x for name, x in self.attributes.items()}
        return xarray.Dataset(_with_printable_text(self.variables), _with_printable_text(self.coordinates), attributes)

    def as_json(self) -> list[Any]:
        """JSON keeps every bit of a number."""
        return [
            *({name: [dims, x.dtype.str, x.shape, x.tolist()] for name, (dims, x) in a.items()} for a in self[:2]),
            self.attributes,
        ]

    @classmethod
    def from_json(cls, data: list[Any]) -> "Contents":
        variables, coordinates = (
            {name: (tuple(dims), np.array(x, dtype).reshape(shape)) for name, (dims, dtype, shape, x) in part.items()}
            for part in data[:2]
        )
        return cls(variables, coordinates, data[2])


def _with_printable_text(arrays: Arrays) -> Arrays:
    escaped = np.vectorize(printable, otypes=[object])
    return {name: (dims, escaped(x).astype(str) if x.dtype.kind == "U" else x) for name, (dims, x) in arrays.items()}


def stacked(axes: Mapping[str, Sequence[Any]], points: Sequence[Contents]) -> Contents:
    """With a leading dimension for each axis. A point has NaN for the outputs and levels that only others have."""
    if not axes:
        return points[0]
    shape = tuple(map(len, axes.values()))
    coordinates, columns = _all_outputs(points)
    tolerances = np.array([point.coordinates["tolerance"][1] for point in points])
    coordinates |= {
        "tolerance": (("tolerance",), np.fmax.reduce(tolerances)),  # under a budget, each has its own
        "level": max((point.coordinates["level"] for point in points), key=lambda levels: len(levels[1])),
        **{name: ((name,), np.array(labels)) for name, labels in axes.items()},
    }
    held = [point.variables | {k: x for k, x in point.coordinates.items() if k == "index"} for point in points]
    variables: Arrays = {}
    longest = dict(sorted({item for arrays in held for dims, x in arrays.values() for item in zip(dims, x.shape)}))
    for name, dims in {name: dims for arrays in held for name, (dims, _) in arrays.items()}.items():
        parts = {k: arrays[name][1] for k, arrays in enumerate(held) if name in arrays}
        sizes = [len(coordinates[dim][1]) if dim in coordinates else longest[dim] for dim in dims]
        dtype = np.result_type(*{part.dtype for part in parts.values()})
        values = np.full((len(points), *sizes), -1 if name == "index" else _FILLS[dtype.kind], dtype)
        for k, part in parts.items():
            if "output" not in dims:
                values[k, ...][tuple(map(slice, part.shape))] = part
            elif columns[k]:
                values[k][(*map(slice, part.shape[:-1]), columns[k])] = part
        variables[name] = (*axes, *dims), values.reshape(*shape, *sizes)
    for name in POINT_ATTRIBUTES:
        variables[f"point_{name}"] = tuple(axes), np.array([point.attributes[name] for point in points]).reshape(shape)
    return Contents(variables, coordinates, _attributes(axes, points, variables["estimate"][1]))


def _all_outputs(points: Sequence[Contents]) -> tuple[Arrays, list[list[int]]]:
    """The coordinates along `output`, and where each point's outputs lie. One with no samples has only guessed them."""
    known = [len(point.coordinates["level"][1]) > 0 for point in points]
    known[0] |= not any(known)
    along = [
        {name: x.tolist() for name, (dims, x) in point.coordinates.items() if dims == ("output",)} if ran else {}
        for point, ran in zip(points, known)
    ]
    places: dict[str, dict[str, Any]] = {}
    for own in along:
        for row in zip(*own.values()):
            places.setdefault(str(row[list(own).index("output")]), dict(zip(own, row)))
    shared = [name for name in next(iter(places.values())) if all(name in place for place in places.values())]
    numbers = {output: k for k, output in enumerate(places)}
    return (
        {name: (("output",), np.array([place[name] for place in places.values()])) for name in shared},
        [[numbers[str(output)] for output in own.get("output", [])] for own in along],
    )


def _attributes(axes: Mapping[str, Sequence[Any]], points: Sequence[Contents], estimates: np.ndarray) -> dict[str, Any]:
    places = [place_text(dict(zip(axes, labels))) for labels in itertools.product(*axes.values())]
    causes = [point.attributes["cause"] for point in points]
    warnings = [p.attributes["warnings"].removeprefix(cause).strip().splitlines() for p, cause in zip(points, causes)]
    cause = list(_placed(places, [[cause] if cause else [] for cause in causes]))
    chosen = collections.Counter(point.variables["chosen"][1][-1] for point in points if "chosen" in point.variables)
    remarks = [point.attributes["remarks"].splitlines() for point in points]
    shared = [line for line in remarks[0] if all(line in own for own in remarks)]
    studies = [json.loads(point.attributes["study"]) for point in points]
    return points[0].attributes | {
        **dict.fromkeys(["alpha", "beta", "gamma", "rates_from"], math.nan),
        "study": json.dumps(_common(studies) | {"sweep": axes}),
        "cause": "\n".join(cause),
        "warnings": "\n".join([*cause, *_placed(places, warnings), *_without_effect(axes, estimates)]),
        "unseen_text": "",
        "remarks": "\n".join(
            [*shared, *_placed(places, [[x for x in own if x not in shared] for own in remarks], "remarks")]
        ),
        "method": "",
        "choice": f"auto chose {', '.join(f'{name} at {n:,}' for name, n in chosen.most_common())} of the points."
        * bool(chosen),
    }


def _placed(places: list[str], messages: list[list[str]], name: str = "warnings", most: int = 5) -> Iterator[str]:
    """Each message once, with the points that have it."""
    found: dict[str, list[str]] = {}
    for place, own in zip(places, messages):
        for message in own:
            found.setdefault(message, []).append(place)
    for message, (first, *others) in list(found.items())[:most]:
        yield f"At {first}{f' and {len(others)} more' * bool(others)}: {message}"
    if rest := {place for own in list(found.values())[most:] for place in own}:
        yield f"Likewise at {len(rest)} more: see `point_{name}` in the dataset."


def _without_effect(axes: Mapping[str, Sequence[Any]], estimates: np.ndarray) -> Iterator[str]:
    """A mistyped name among a model's constants is no fault to the model."""
    for axis, (name, labels) in enumerate(axes.items()):
        if name != "estimator" and len(labels) > 1 and (estimates == estimates.take([0], axis)).all():
            yield f"Every value of '{name}' gives the very same estimate. Check that the model uses that name."


def _common(values: list[Any]) -> dict[str, Any]:
    """The entries on which all these mappings agree."""
    found = {}
    for key, first in values[0].items():
        others = [value.get(key) for value in values]
        if all(other == first for other in others):
            found[key] = first
        elif all(isinstance(other, dict) for other in others):
            found[key] = _common(others)
    return found
