"""What users' own simulators have in common, and the coupling of those that give one level at a time."""

import time
from abc import abstractmethod
from typing import Any, ClassVar

import numpy as np
import pydantic

from mlmc_pkg.errors import SampleError
from mlmc_pkg.levels import ALONE, Edges, Index, Level
from mlmc_pkg.models.base import Draw, Model, mixed_difference
from mlmc_pkg.models.identity import keyed_parameters
from mlmc_pkg.numerics.compiled import Array, compile_seconds
from mlmc_pkg.numerics.randomness.inputs import RandomInput, draw_inputs
from mlmc_pkg.numerics.randomness.stream import Stream


class External(Model):
    """A model whose levels are described by the study's keys `fidelities` and `indices`."""

    predictable: ClassVar[bool] = False

    _fidelities: int | None = None
    _indices: int | None = None

    def model_post_init(self, context: Any) -> None:
        if settings := (context or {}).get("settings"):
            self._fidelities, self._indices = settings.fidelities, settings.indices

    def fidelities(self) -> int | None:
        return self._fidelities

    def directions(self) -> int:
        return self._indices or 1

    def cost(self, level: Level) -> None:
        return None

    def charged_seconds(self) -> float:
        """The work may be done by another process or machine, and a cluster charges for the wait."""
        return time.perf_counter() - compile_seconds()


class Coupled(External):
    """A simulator that is run on a level and on the level below, with the same inputs and seed."""

    unkeyed: ClassVar[set[str]] = {"retries", "timeout"}
    """Fields that cannot change a sample, and so are no part of its key."""

    random: dict[str, RandomInput] = pydantic.Field(default_factory=dict)
    """The random inputs, by name."""
    retries: int = pydantic.Field(2, ge=0, le=20)
    """How often a failed run is repeated, with the same inputs."""

    @abstractmethod
    def evaluate(self, level: int | Index, inputs: dict[str, float], seed: int) -> Any:
        """The outputs of one run, or a SampleError."""

    def sample(self, level: Level, n: int, rng: Stream) -> Draw:
        inputs, seeds = draw_inputs(self.random, n, rng), rng.integers(1, 2**31 - 1, n)
        # The cheap run goes first, so that little is lost if the inputs are at fault.
        places: list[Any] = [index for _, index in level.corners()] if level.multi else [level.fine, level.coarse]
        runs: dict[Any, list[Array]] = {place: [] for place in reversed(places) if place != ALONE}
        for k in range(n):
            values = {name: float(drawn[k]) for name, drawn in inputs.items()}
            for place, outputs in runs.items():
                outputs.append(self._retried(place, values, int(seeds[k])))
        if len(sizes := {len(output) for outputs in runs.values() for output in outputs}) > 1:
            raise SampleError(f"the runs gave different numbers of outputs: {sorted(sizes)}.")
        arrays = {place: np.array(outputs) for place, outputs in runs.items()}
        if level.multi:
            return mixed_difference(level, arrays)
        return Draw(arrays[level.fine], arrays.get(level.coarse, arrays[level.fine]))

    def _retried(self, level: int | Index, inputs: dict[str, float], seed: int) -> Array:
        for attempt in range(self.retries + 1):
            if attempt:
                time.sleep(min(0.1 * 3**attempt, 30.0))
            try:
                outputs = np.asarray(self.evaluate(level, inputs, seed), dtype=float).ravel()
                if outputs.size and np.isfinite(outputs).all():
                    return outputs
                cause = f"The outputs are {str(outputs).replace('nan', 'NaN')}, which are not finite numbers."
            except SampleError as error:
                cause = str(error)
        raise SampleError(
            f"a run on level {level} failed {self.retries + 1} times, with inputs {inputs} and seed {seed}.\n{cause}"
        )

    def couples(self, fine: int, coarse: int) -> bool:
        return True

    def edges(self, level: Level) -> Edges:
        return Edges(1, 1)

    def pilot_samples(self, level: Level) -> int:
        return 16

    def identity(self) -> Any:
        fields = {name: value for name, value in keyed_parameters(self).items() if name not in self.unkeyed}
        return [self.version, fields | {"random": sorted(fields["random"].items())}]
