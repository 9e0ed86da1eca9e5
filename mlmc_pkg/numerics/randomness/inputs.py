"""Random inputs that a config names, such as `{distribution: lognorm, s: 0.5}`."""

import functools
import itertools
import math
from collections.abc import Mapping, Sequence
from typing import Annotated, Any

import numpy as np
import pydantic

from mlmc_pkg.errors import suggestion
from mlmc_pkg.numerics.compiled import Array
from mlmc_pkg.numerics.randomness import laws
from mlmc_pkg.numerics.randomness.choices import Choices, has_text
from mlmc_pkg.numerics.randomness.stream import Stream
from mlmc_pkg.numerics.randomness.truncation import Truncated, bounds_warning
from mlmc_pkg.validation import NonNegative, Schema, normal_name

Correlation = tuple[str, str, float]

MOST_NUMBERS = 2_000_000
"""The most values that a model's random inputs may have in all, counting each part of a vector."""
TABLE = "table"
"""The `distribution` of an input that is given by its `values`."""

Unbounded = Annotated[float, pydantic.Field(allow_inf_nan=True)]


class RandomInput(Schema):
    """A `scipy.stats` distribution, whose arguments stand beside its name in a config, or a table of values."""

    distribution: str
    arguments: dict[str, Unbounded]
    size: int | None = pydantic.Field(None, ge=1, le=100_000)
    """The number of independent values of a vector."""
    between: tuple[Unbounded, Unbounded] | None = None
    """The ends at which the law is cut off, in the input's own units."""
    values: list[Any] | None = None
    probabilities: list[NonNegative] | None = None
    written: dict[str, Any] = pydantic.Field(default_factory=dict, exclude=True, repr=False)
    """The arguments before any `mean` and `std` were converted."""

    @pydantic.model_validator(mode="before")
    @classmethod
    def _match_names(cls, given: Any) -> Any:
        given = laws.thawed(given) if laws.is_frozen(given) else given
        if not isinstance(given, Mapping):
            raise ValueError("write a random input as {distribution: norm, loc: 0, scale: 1} or {values: [1, 2, 5]}")
        arguments = {str(key).strip(): x.tolist() if hasattr(x, "tolist") else x for key, x in given.items()}
        keys = [key for key in arguments if key.lower() == "distribution"]
        if not keys and "values" in map(str.lower, arguments):
            return _table_fields(arguments)
        if len(keys) != 1:
            raise ValueError("give one `distribution` from scipy.stats, such as norm or uniform, or else `values`")
        if laws.is_frozen(name := arguments.pop(keys[0])):
            arguments = laws.thawed(name) | arguments
            name = arguments.pop("distribution")
        shapes, defaults = laws.signature(name := normal_name(name))
        arguments = _known_keys(arguments, [*shapes, *defaults, "mean", "std", "size", "between"], name)
        fields = {"size": arguments.pop("size", None), "between": _ends(arguments.pop("between", None))}
        fields["written"] = arguments
        arguments = laws.from_moments(name, arguments) if {"mean", "std"} & arguments.keys() else arguments
        if missing := [key for key in shapes if key not in arguments]:
            raise ValueError(f"{name} needs the argument '{missing[0]}'; add it")
        return {"distribution": name, "arguments": dict(sorted((defaults | arguments).items())), **fields}

    @pydantic.model_validator(mode="after")
    def _in_range(self) -> "RandomInput":
        if self.between and not self.between[0] < self.between[1]:
            raise ValueError("between: give the lower end and then the upper one")
        if self.distribution in laws.NORMAL_FAMILY:
            valid = all(math.isfinite(x) and (x > 0 or key == "loc") for key, x in self.arguments.items())
        else:
            valid = self.distribution == TABLE or math.isfinite(self._frozen.ppf(0.5))
        if not valid:
            raise ValueError(f"{self.arguments} is out of range; see scipy.stats.{self.distribution}")
        if not self._is_direct:
            _ = self._law  # it checks the table and the ends
        return self

    @functools.cached_property
    def _frozen(self) -> Any:
        import scipy.stats

        return getattr(scipy.stats, self.distribution)(**self.arguments)

    @functools.cached_property
    def _law(self) -> Any:
        """The law that is drawn from, as an object with a quantile function `ppf`."""
        if self.values:
            return Choices(self.values, self.probabilities, self.between)
        return Truncated(self._frozen, *self.between) if self.between else self._frozen

    @property
    def _is_direct(self) -> bool:
        """Whether values are made without a quantile function, which is much faster."""
        return not self.between and self.distribution in (*laws.NORMAL_FAMILY, "uniform")

    @property
    def effort(self) -> float:
        """A guess at the cost of a value, in normals."""
        return 1.0 if self._is_direct else 10.0

    @property
    def is_text(self) -> bool:
        """Whether this is a table with text. What is drawn is then the place of an entry, counted from 0."""
        return has_text(self.values or ())

    @functools.cached_property
    def is_whole(self) -> bool:
        """Whether every value is a whole number."""
        if self.values:
            return all(type(value) is int for value in self.values)
        return "scale" not in self.arguments and self.arguments["loc"].is_integer()

    def warning(self) -> str:
        """Return a warning if the law is probably not the one that was meant."""
        if self.distribution in (*laws.NORMAL_FAMILY, TABLE):
            return ""
        return bounds_warning(self.distribution, self.written, self._frozen)

    def draw(self, rows: int, n: int, rng: Stream) -> Array:
        """Independent values shaped (rows, n), each from one random number."""
        if not self._is_direct:
            return np.ascontiguousarray(self._law.ppf(rng.uniforms(rows, n)), dtype=float)
        if self.distribution == "uniform":
            return self._placed(rng.uniforms(rows, n))
        return self.from_normals(rng.normals(rows, n))

    def from_normals(self, z: Array) -> Array:
        """The values with the same ranks as these standard normals, which may be overwritten."""
        if self._is_direct and self.distribution in laws.NORMAL_FAMILY:
            return self._placed(z if self.distribution == "norm" else np.exp(self.arguments["s"] * z))
        from scipy.special import ndtr

        ranks = np.asarray(ndtr(z), float).clip(max=1 - 2.0**-53)
        return self._placed(ranks) if self._is_direct else self._law.ppf(ranks).astype(float)

    def entries(self, drawn: Array) -> np.ndarray:
        """Return the entries of a table with text at the places that were drawn."""
        return np.array(self.values, object)[drawn.astype(int)]

    def _placed(self, standard: Array) -> Array:
        standard *= self.arguments["scale"]
        standard += self.arguments["loc"]
        return standard

    def as_written(self) -> dict[str, Any]:
        """Return the input as a config would give it. An open end is written as null, as JSON has no infinity."""
        law = {"values": self.values} if self.values else {"distribution": self.distribution, **self.arguments}
        between = self.between and [end if math.isfinite(end) else None for end in self.between]
        others = {"probabilities": self.probabilities, "between": between, "size": self.size}
        return law | {key: value for key, value in others.items() if value}


def _known_keys(given: dict[str, Any], valid: list[str], law: str) -> dict[str, Any]:
    """Return the arguments under the names in `valid`, which they may give in any letter case."""
    by_lower = {key.lower(): key for key in valid}
    matched = {key if key in valid else by_lower.get(key.lower(), key): value for key, value in given.items()}
    for key in matched:
        if key not in valid:
            raise ValueError(f"{law} has no argument '{key}'; {suggestion(key, valid)}")
    return matched


def _table_fields(given: dict[str, Any]) -> dict[str, Any]:
    fields = _known_keys(given, ["values", "probabilities", "size", "between"], "a table")
    if not isinstance(fields["values"], list | tuple | range) or not fields["values"]:
        raise ValueError("values: give a list of numbers or of text, as in [clay, granite]")
    values = [value.item() if isinstance(value, np.generic) else value for value in fields["values"]]
    for value in values:
        if not isinstance(value, str | int | float) or not (isinstance(value, str) or abs(value) < 1e300):
            raise ValueError(f"values: {value!r:.60} is neither a finite number nor text; replace it")
    if not has_text(values):  # 100 and 100.0 are one value, and share their samples
        whole = all(float(value).is_integer() and abs(value) <= 2**53 for value in values)
        values = list(map(int if whole else float, values))
    return fields | {"distribution": TABLE, "arguments": {}, "values": values, "between": _ends(fields.get("between"))}


def _ends(given: Any) -> tuple[Any, Any] | None:
    if given is None:
        return None
    if not isinstance(given, list | tuple) or len(given) != 2:
        raise ValueError("between: give both ends, as in [15, 45] or [0, .inf]")
    return -math.inf if given[0] is None else given[0], math.inf if given[1] is None else given[1]


class Joint:
    """Random inputs that are drawn together. The parts of a vector `a` are called a[0], a[1] and so on.

    Correlated parts share a Gaussian copula. Of `correlations`, only those between these inputs count.
    """

    def __init__(self, inputs: Mapping[str, RandomInput], correlations: Sequence[Correlation] = ()) -> None:
        self.inputs = inputs
        self.parts = {
            name: [f"{name}[{k}]" for k in range(law.size)] if law.size else [name] for name, law in inputs.items()
        }
        self.names = [part for parts in self.parts.values() for part in parts]
        ends = itertools.accumulate(map(len, self.parts.values()))
        self.rows = {name: slice(end - len(parts), end) for (name, parts), end in zip(self.parts.items(), ends)}
        # By name, so that their order in a config is free. Scalars get the best quasi-random dimensions.
        self._order = sorted(inputs, key=lambda name: (bool(inputs[name].size), name))
        known = set(self.names) if correlations else set()
        self.correlations = [pair for pair in correlations if known.issuperset(pair[:2])]
        self._linked = sorted({part for pair in self.correlations for part in pair[:2]})

    @functools.cached_property
    def factor(self) -> Array:
        """Cholesky's, of the linked parts. It raises LinAlgError if no law has these correlations."""
        matrix = np.eye(len(self._linked))
        for first, second, correlation in self.correlations:
            i, j = self._linked.index(first), self._linked.index(second)
            matrix[i, j] = matrix[j, i] = correlation
        return np.linalg.cholesky(matrix).astype(float)

    def draw(self, rows: int, n: int, rng: Stream) -> dict[str, Array]:
        """By input, values shaped (parts, rows, n)."""
        given = rng.given(self.names) if rows == 1 and self.names else None
        drawn, normals = {}, {}
        for name in self._order:
            shape = len(self.parts[name]), rows, n
            if given is not None:
                normals[name] = given[self.rows[name]].reshape(shape).copy()
            elif self._linked and not set(self._linked).isdisjoint(self.parts[name]):
                normals[name] = rng.normals(shape[0] * rows, n).reshape(shape)
            else:
                drawn[name] = self.inputs[name].draw(shape[0] * rows, n, rng).reshape(shape)
        if self._linked:
            views = {part: z for name in normals for part, z in zip(self.parts[name], normals[name])}
            # Term by term, so that a sample's last bits do not depend on how many are drawn with it.
            terms = (column[:, None, None] * views[part] for column, part in zip(self.factor.T, self._linked))
            mixed = functools.reduce(np.add, terms)
            for part, values in zip(self._linked, mixed):
                views[part][...] = values
        return drawn | {name: self.inputs[name].from_normals(z) for name, z in normals.items()}

    def table(self, rows: int, n: int, rng: Stream) -> dict[str, Array]:
        """By part, values shaped (rows, n)."""
        return {p: x for name, values in self.draw(rows, n, rng).items() for p, x in zip(self.parts[name], values)}

    def values(self, n: int, rng: Stream) -> dict[str, Array]:
        """By part, n values."""
        return {part: values[0] for part, values in self.table(1, n, rng).items()}
