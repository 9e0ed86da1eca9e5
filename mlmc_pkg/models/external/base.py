"""What users' own simulators have in common, and the coupling of those that give one level at a time."""

import functools
import math
import time
from abc import abstractmethod
from collections.abc import Iterator
from pathlib import Path
from typing import Any, ClassVar

import numpy as np
import pydantic

from mlmc_pkg.errors import SampleError
from mlmc_pkg.levels import ALONE, Edges, Level
from mlmc_pkg.models.base import Draw, Model, Outputs, mixed_difference, on_grid
from mlmc_pkg.models.external.named import Reading
from mlmc_pkg.models.external.per_level import PerLevel, Place
from mlmc_pkg.models.identity import keyed_parameters
from mlmc_pkg.notes import Note
from mlmc_pkg.numerics.compiled import Array, compile_seconds
from mlmc_pkg.numerics.randomness.inputs import RandomInput
from mlmc_pkg.numerics.randomness.stream import Stream
from mlmc_pkg.usercode.digests import in_force


def places_of(level: Level) -> list[Place]:
    """The levels to run for one sample, the coarsest first, so that bad inputs fail on the cheap run."""
    places: list[Place] = [index for _, index in level.corners()] if level.multi else [level.fine, level.coarse]
    return [place for place in reversed(places) if place != ALONE]


class External(Model):
    """A model whose levels are described by the study's keys `fidelities`, `indices` and `per_level`."""

    predictable: ClassVar[bool] = False
    quasi_overhead: ClassVar[float] = 1.3

    _fidelities: int | None = None
    _indices: int | None = None
    _min_level: int = 0
    _declared_outputs: int | None = None
    _coordinates: dict[str, list[float]] | None = None
    _per_level: PerLevel = PerLevel({}, 1, Path())
    _names: tuple[str, ...] | None = None

    def model_post_init(self, context: Any) -> None:
        super().model_post_init(context)
        if settings := (context or {}).get("settings"):
            self._fidelities, self._indices, self._min_level = settings.fidelities, settings.indices, settings.min_level
            self._declared_outputs = len(settings.outputs or ()) or None
            self._per_level, self._coordinates = context["per_level"], settings.coordinates

    @functools.cached_property
    def per_level(self) -> PerLevel:
        return self._per_level

    def outputs(self) -> Outputs:
        return on_grid(self._coordinates) if self._coordinates else Outputs()

    @property
    def lowest(self) -> Place:
        return (self._min_level,) * self._indices if self._indices else self._min_level

    def top_level(self) -> int | None:
        return min((len(entries) - 1 for entries in self.per_level.lists.values()), default=None)

    def level_files(self, place: Place) -> list[Path]:
        """The files that a run on this level is given, and others are not."""
        return list(self.per_level.files(place).values())

    def files_by_level(self) -> list[Path]:
        top = self.top_level()
        places = [self.lowest] if top is None or self._indices else range(self._min_level, top + 1)
        return [path for place in places for path in self.level_files(place)]

    def level_identity(self, level: Level) -> Any:
        digests = in_force()
        try:
            found = [
                [
                    digests.value(sorted(self.per_level.at(place).items())),
                    list(map(digests.path, self.level_files(place))),
                ]
                for place in places_of(level)
            ]
        except (ValueError, IndexError, SampleError):  # there is no such level, as a run on it would say
            return None
        return found if any(map(any, found)) else None

    def check_names(self, note: Note) -> None:
        """Outputs are stored by their place, so their names must keep their order."""
        if self._names is None:
            self._names = note.names
        if note.names != self._names:
            raise SampleError(
                f"the outputs were {list(self._names)} and are now {list(note.names)}. Give the same, in one order."
            )

    def fidelities(self) -> int | None:
        return self._fidelities

    def shares_inputs(self) -> bool:
        return True

    def directions(self) -> int:
        return self._indices or 1

    def cost(self, level: Level) -> None:
        return None

    def charged_seconds(self) -> float:
        """The work may be done by another process or machine, and a cluster charges for the wait."""
        return time.perf_counter() - compile_seconds()


class Coupled(External):
    """A simulator that is run on a level and on the level below, with the same inputs and seed."""

    unkeyed: ClassVar[set[str]] = {"retries", "timeout", "patience", "known_as"}
    """Fields that cannot change a sample, and so are no part of its key."""

    random: dict[str, RandomInput] = pydantic.Field(default_factory=dict)
    """The random inputs, by name."""
    retries: int = pydantic.Field(2, ge=0, le=20)
    """How often a failed run is repeated, with the same inputs."""

    _job_folder: Path | None = None
    _has_run: bool = False

    def enter_job(self, folder: Path, first: bool) -> None:
        self._job_folder, self._has_run = folder, not first

    @abstractmethod
    def evaluate(self, level: Place, inputs: dict[str, Any], seed: int, last_try: bool) -> Reading:
        """The outputs of one run, or a SampleError."""

    def inputs_of(self, drawn: dict[str, Array], n: int) -> list[dict[str, Any]]:
        """Return the inputs of each sample: numbers or text, and arrays for vectors."""
        given = {name: self.as_given(name, values) for name, values in drawn.items()}
        columns = [
            given[name][:, 0].T if law.size else given[name].ravel().tolist() for name, law in self.random.items()
        ]
        return [dict(zip(self.random, values)) for values in zip(*columns)] if columns else [{} for _ in range(n)]

    def as_given(self, name: str, drawn: Array) -> np.ndarray:
        """Return an input's drawn values in the type that a run is given them in."""
        return self.random[name].entries(drawn) if self.random[name].is_text else drawn

    def runs(self, n: int, rng: Stream) -> list[tuple[dict[str, Any], int]]:
        """The inputs and the seed of each of n samples."""
        return list(zip(self.inputs_of(self.inputs.draw(1, n, rng), n), rng.seeds(n)))

    def sample(self, level: Level, n: int, rng: Stream) -> Draw:
        return self.joined(level, list(self.one_by_one(level, n, rng)))

    def one_by_one(self, level: Level, n: int, rng: Stream) -> Iterator[list[Reading]]:
        """The runs of each sample, as soon as they are done."""
        places, names, size = places_of(level), None, 0
        for inputs, seed in self.runs(n, rng):
            readings = [self.retried(place, inputs, seed) for place in places]
            for values, note in readings:
                if note.names != names:
                    self.check_names(note)
                    names = note.names
                if len(values) != (size := size or len(values)):
                    sizes = sorted([size, len(values)])
                    raise SampleError(f"the runs gave different numbers of outputs: {sizes}.{note.quoted()}")
            yield readings

    def joined(self, level: Level, samples: list[list[Reading]]) -> Draw:
        arrays: dict[Any, Array] = {
            place: np.array([readings[k].values for readings in samples], float)
            for k, place in enumerate(places_of(level))
        }
        note = samples[0][-1].note
        if level.multi:
            return mixed_difference(level, arrays)._replace(note=note)
        return Draw(arrays[level.fine], arrays.get(level.coarse, arrays[level.fine]), note=note)

    def retried(self, level: Place, inputs: dict[str, Any], seed: int) -> Reading:
        kind: type[SampleError] = SampleError
        for attempt in range(self.retries + 1):
            if attempt:
                time.sleep(min(0.1 * 3**attempt, 30.0))
            try:
                values, note = reading = self.evaluate(level, inputs, seed, attempt == self.retries)
                if type(values) is list and len(values) == 1 and type(values[0]) is float and math.isfinite(values[0]):
                    return reading
                outputs = np.array(values, dtype=float).ravel()
                if outputs.size and np.isfinite(outputs).all():
                    return Reading(outputs, note)
                cause = f"The outputs are {str(outputs).replace('nan', 'NaN')}, which are not finite numbers."
            except SampleError as error:
                kind, cause = type(error), str(error)
        shown = repr({name: np.asarray(value).tolist() for name, value in inputs.items()})
        run = f"a run on level {level} failed {self.retries + 1} times, with inputs {shown:.2000} and seed {seed}"
        raise kind(f"{run}.\n{cause}")

    def most_constant_runs(self, value: Array) -> int:
        """Runs are dear, and a constant is more often a mistake than a rare event, unless it may be an indicator."""
        return 256 if np.isin(value, (0, 1)).all() else 0

    def couples(self, fine: int, coarse: int) -> bool:
        return True

    def edges(self, level: Level) -> Edges:
        return Edges(1, 1)

    def pilot_samples(self, level: Level) -> int:
        return 16

    def identity(self) -> Any:
        fields = {name: value for name, value in keyed_parameters(self).items() if name not in self.unkeyed}
        return [self.version, fields | {"random": sorted(fields["random"].items())}]
