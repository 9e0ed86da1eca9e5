"""A user's Python function: a vectorised sampler of pairs, or one run on one level."""

import functools
import inspect
import sys
from abc import abstractmethod
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, ClassVar, Self

import numpy as np
import pydantic

from mlmc_pkg.errors import SampleError, suggestion
from mlmc_pkg.levels import ALONE, Edges, Level
from mlmc_pkg.models.base import Draw, Recheck, mixed_difference
from mlmc_pkg.models.external.base import Coupled, External
from mlmc_pkg.models.external.named import Reading, is_real, leaves
from mlmc_pkg.models.external.per_level import Place
from mlmc_pkg.notes import Note
from mlmc_pkg.numerics.compiled import Array
from mlmc_pkg.numerics.randomness.stream import Stream
from mlmc_pkg.usercode import Function, UserFunction, load_function
from mlmc_pkg.usercode.digests import in_force
from mlmc_pkg.usercode.loading import fault

Arguments = Annotated[dict[str, Any], pydantic.PlainSerializer(lambda given: in_force().value(sorted(given.items())))]


def python_model(given: Any, parameters: dict[str, Any], folder: Path) -> tuple[type[External], dict[str, Any]]:
    """The class and fields of the model. `random` inputs that the function does not name mark a single run."""
    function = load_function(given, folder)
    if "random" not in parameters or "random" in _signature(function):
        return Sampler, {"function": function, "arguments": parameters}
    own: dict[str, Any] = {key: parameters[key] for key in ("random", "retries") if key in parameters}
    return SingleRun, {"function": function, **own, "arguments": {k: v for k, v in parameters.items() if k not in own}}


def _signature(function: Function) -> Mapping[str, inspect.Parameter]:
    """Return a function's parameters. From Python 3.14 an annotation may name what only a type checker imports."""
    if sys.version_info >= (3, 14):
        import annotationlib

        return inspect.signature(function.call, annotation_format=annotationlib.Format.FORWARDREF).parameters
    return inspect.signature(function.call).parameters


def _is_float(parameter: inspect.Parameter | None) -> bool:
    """Return whether a parameter is declared a float, by its annotation or its default."""
    return bool(parameter and (parameter.annotation in (float, "float") or isinstance(parameter.default, float)))


def _bind(function: Function, arguments: dict[str, Any], leading: list[str], supplied: list[str]) -> dict[str, Any]:
    """Check the arguments against the signature. Those declared as floats become floats."""
    declared = list(_signature(function).values())
    kinds = {parameter.kind for parameter in declared}
    positional = [p for p in declared if p.kind <= p.POSITIONAL_OR_KEYWORD][: len(leading)]
    if len(positional) < len(leading) and inspect.Parameter.VAR_POSITIONAL not in kinds:
        raise ValueError(f"{function.name} must take ({', '.join(leading)}, ...); for one run at a time, add `random`")
    named = {p.name: p for p in declared if p not in positional and p.kind in (p.POSITIONAL_OR_KEYWORD, p.KEYWORD_ONLY)}
    by_lower = {name.lower(): name for name in named}
    takes_any = inspect.Parameter.VAR_KEYWORD in kinds
    bound = {}
    for key, value in arguments.items():
        name = key if key in named or takes_any else by_lower.get(key.lower(), key)
        if name in bound or name in supplied:
            raise ValueError(f"'{name}' is given twice; keep one")
        bound[name] = float(value) if _is_float(named.get(name)) and type(value) is int else value
    for name in [*bound, *supplied]:
        if name not in named and not takes_any:
            raise ValueError(f"{function.name} has no parameter '{name}'; {suggestion(name, named)}")
    for name, parameter in named.items():
        if parameter.default is parameter.empty and name not in [*bound, *supplied]:
            raise ValueError(f"{function.name} needs the parameter '{name}'; add it")
    return bound


class _Called(External):
    """A function and its arguments, which must fit its signature."""

    function: UserFunction
    arguments: Arguments

    @abstractmethod
    def _passed(self) -> tuple[list[str], list[str]]:
        """What each call passes beside `arguments`: by position, and by name."""

    @pydantic.model_validator(mode="after")
    def _fits_signature(self) -> Self:
        leading, supplied = self._passed()
        for name in (name for name in self.per_level.names if name in supplied):
            raise ValueError(f"'{name}' is given twice, in `per_level` too; rename one")
        leading = leading if self._takes_level else leading[1:]
        object.__setattr__(
            self, "arguments", _bind(self.function, self.arguments, leading, supplied + self.per_level.names)
        )
        return self

    @functools.cached_property
    def _takes_level(self) -> bool:
        """With `per_level`, a function may leave out its first parameter."""
        others = [*self.per_level.names, *self.arguments, *self._passed()[0][1:], *self._passed()[1]]
        first = next(iter(_signature(self.function).values()), None)
        return not self.per_level.names or bool(first and first.name not in others and first.kind < first.KEYWORD_ONLY)

    def recheck(self) -> Recheck | None:
        if not self.function.may_call_sampler():
            return None
        return Recheck("`mlmc_pkg.sampler` could return smoothed or averaged values", samples=256, agreement=1e-7)

    def _run(self, level: Place, *leading: Any, **named: Any) -> Any:
        if self.per_level.names:
            named |= self.per_level.at(level) | {name: str(path) for name, path in self.per_level.files(level).items()}
        return self.function.call(*(level,) * self._takes_level, *leading, **named, **self.arguments)


class Sampler(_Called):
    """sample(level, n, rng, **parameters) returns n coupled fine and coarse outputs."""

    telescopes: ClassVar[bool] = False
    samples_per_call: ClassVar[int] = 1000  # NumPy, in a loop over the steps

    def _passed(self) -> tuple[list[str], list[str]]:
        return ["level", "n", "rng"], []

    def sample(self, level: Level, n: int, rng: Stream) -> Draw:
        if type(rng) is Stream:
            before = rng.position()
            draw = self._call(level, n, rng)
            return draw._replace(work=0.0) if rng.position() == before else draw
        from mlmc_pkg.models.external.quasi import sample_quasi

        return sample_quasi(functools.partial(self._call, level), n, rng, self._layouts.setdefault(level, []))

    @functools.cached_property
    def _layouts(self) -> dict[Level, list[Any]]:
        return {}

    def _call(self, level: Level, n: int, rng: np.random.Generator) -> Draw:
        result = self._run(level.multi or level.fine, n, rng)
        if level.multi and isinstance(result, Mapping):
            if missing := [index for _, index in level.corners() if index not in result]:
                raise SampleError(f"{self.function.name} gave no outputs for the corner {missing[0]}.")
            draw = mixed_difference(level, {i: self._shaped(result[i], n, "corner") for _, i in level.corners()})
            return draw._replace(note=Note(self._names or ()))
        if level.multi:
            raise SampleError(f"under mimc, {self.function.name} must return a dict of outputs by corner index.")
        stacked = isinstance(result, np.ndarray) and result.ndim > 1
        if not (isinstance(result, tuple | list) or stacked) or len(result) != 2:
            raise SampleError(f"{self.function.name} must return (fine, coarse), not {type(result).__name__}.")
        fine = self._shaped(result[0], n, "fine")
        coarse = fine if level.coarse == ALONE else self._shaped(result[1], n, "coarse")
        return Draw(fine, coarse, note=Note(self._names or ()))

    def _shaped(self, given: Any, n: int, side: str) -> Array:
        if isinstance(given, Mapping):
            self.check_names(Note(tuple(map(str, given))))
            columns = [self._shaped(column, n, side) for column in given.values()]
            if not columns or any(column.ndim > 1 for column in columns):
                raise SampleError(f"each entry of the {side} dict of {self.function.name} must have the shape (n,).")
            return np.column_stack(columns)
        values = np.asarray(given)
        if values.dtype.kind not in "biuf" or np.ma.is_masked(given):
            raise SampleError(f"the {side} output of {self.function.name} must be real numbers, not {given!r:.60}.")
        if values.ndim not in (1, 2) or len(values) != n or not values.size:
            raise SampleError(
                f"the {side} output of {self.function.name} has the shape {values.shape} for n = {n}; "
                "it must be (n,) or (n, outputs)."
            )
        return np.array(values, dtype=float)  # a copy, as the function may reuse its arrays

    def batch(self, level: Level) -> int:
        return max(8192 >> level.fine, 256)

    def edges(self, level: Level) -> Edges:
        return Edges(1, 2**24)

    def pilot_samples(self, level: Level) -> int:
        return 4096


class SingleRun(_Called, Coupled):
    """solve(level, **inputs, **parameters) returns the outputs of one run. It is given `seed` if it takes one."""

    largest_scheme_block: ClassVar[int] = 32
    takes_text: ClassVar[bool] = True

    def _passed(self) -> tuple[list[str], list[str]]:
        return ["level"], [*self.random, *["seed"] * self._seeded]

    @functools.cached_property
    def _seeded(self) -> bool:
        return "seed" in _signature(self.function)

    @functools.cached_property
    def _integers(self) -> set[str]:
        """The discrete inputs, unless the function declares them to be floats."""
        declared = _signature(self.function)
        return {name for name, law in self.random.items() if law.is_whole and not _is_float(declared.get(name))}

    def as_given(self, name: str, drawn: Array) -> np.ndarray:
        if name not in self._integers:
            return super().as_given(name, drawn)
        if abs(drawn).max(initial=0) < 2.0**63:
            return drawn.astype(np.int64)
        return np.vectorize(int, [object])(drawn)  # a heavy tail has gone beyond NumPy's integers

    def has_no_randomness(self) -> bool:
        return not self.random and not self._seeded

    def most_constant_runs(self, value: Array) -> int:
        return 0 if self.has_no_randomness() else 4096

    def evaluate(self, level: Place, inputs: dict[str, Any], seed: int, last_try: bool) -> Reading:
        own = {name: x.copy() if type(x) is np.ndarray else x for name, x in inputs.items()}  # the next run needs them
        try:
            result = self._run(level, **own, **({"seed": seed} if self._seeded else {}))
        except Exception as error:
            raise SampleError(f"{self.function.name} raised {fault(error)}") from error
        if isinstance(result, float):
            return Reading([float(result)])
        named = dict(leaves(result)) if isinstance(result, Mapping) else None
        try:
            if result is None or (named is not None and not all(map(is_real, named.values()))):
                raise TypeError
            return Reading(list(named.values()), Note(tuple(named))) if named else Reading(np.asarray(result, float))
        except (TypeError, ValueError):
            raise SampleError(
                f"{self.function.name} must return a number, or a sequence or dict of numbers, not {result!r:.80}."
            ) from None
