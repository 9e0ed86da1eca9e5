"""What the core needs to know of a model. A model's fields are its parameters."""

import functools
import itertools
import time
from abc import abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, ClassVar, NamedTuple

import pydantic

from mlmc_pkg.levels import Edges, Index, Level, power_of_two
from mlmc_pkg.models.identity import keyed_parameters
from mlmc_pkg.notes import Note
from mlmc_pkg.numerics.compiled import Array, compile_seconds
from mlmc_pkg.numerics.randomness.inputs import MOST_NUMBERS, Correlation, Joint, RandomInput
from mlmc_pkg.numerics.randomness.stream import Stream
from mlmc_pkg.validation import Schema

Side = Array | list[tuple[float, Array]]
"""Outputs shaped (n,) or (n, outputs), or a weighted sum of such, as in an antithetic pair.

A statistic is applied to each term before the sum, so a term must be a true sample of the output.
"""


class Draw(NamedTuple):
    """n coupled samples. `coarse` is ignored where the level has no coarse partner."""

    fine: Side
    coarse: Side
    work: float | None = None  # where the cost of a sample is random: the total of the n, in units of `cost`
    note: Note = Note()


def mixed_difference(level: Level, values: dict[Index, Array]) -> Draw:
    """The draw whose fine minus coarse is the mixed difference of the values at the corners."""
    return Draw(values[level.multi], [(-sign, values[index]) for sign, index in level.corners()[1:]])


class Rates(NamedTuple):
    """In the limit, per level, the mean correction shrinks by 2**alpha and its variance by 2**beta. None: unknown."""

    alpha: float | None = None
    beta: float | None = None


class Outputs(NamedTuple):
    """The names of the outputs, and where they lie if they make up curves or a field.

    `coordinates` gives each output's place on each axis. The report draws a curve over one numeric
    axis and an image over two; an axis of strings separates the curves.
    """

    names: Sequence[str] = ()
    coordinates: dict[str, Sequence[Any]] | None = None
    certain: Sequence[int] = ()  # outputs known not to be random, such as the state at time 0


def place_names(places: Iterable[Iterable[float]], letter: str) -> list[str]:
    return [f"{letter}({', '.join(f'{x:.10g}' for x in place)})" for place in places]


def on_grid(axes: Mapping[str, Sequence[float]], letter: str = "") -> Outputs:
    """An output at each combination of places, the last axis changing fastest."""
    places = list(itertools.product(*axes.values()))
    return Outputs(place_names(places, letter), dict(zip(axes, zip(*places))))


class Remarks(NamedTuple):
    """Sentences on how a model has read its parameters."""

    notes: Sequence[str] = ()
    warnings: Sequence[str] = ()  # where that may not be what was meant


class Recheck(NamedTuple):
    """A request to repeat some samples that an earlier release stored, as it may have drawn them wrongly."""

    fault: str  # what that release may have done, as a clause
    samples: int  # how many to repeat on each level that is quick
    agreement: float  # the relative difference beyond which the stored samples are wrong


class Model(Schema):
    """The first line of a model's docstring, and those of its fields, are shown by `mlmc models`."""

    version: ClassVar[int] = 1
    """Part of the key of stored samples: raise it whenever the samples change."""
    unit_nanoseconds: ClassVar[float] = 3.0
    """Roughly the time of one unit of `cost`. It sizes the blocks and the pilot."""
    lanes: ClassVar[int] = 16
    """The fewest samples per call that keep the vector units busy."""
    quasi_overhead: ClassVar[float] = 1.6
    """Roughly the time of a quasi-random sample over that of a pseudo-random one. `auto` weighs their work by it."""
    samples_per_call: ClassVar[int] = 0
    """Roughly the samples that take as long as a call of `sample` does by itself. `auto` counts it."""
    largest_scheme_block: ClassVar[int] = 1
    """Where `edges` gives blocks of one sample, a scheme's may grow to this size."""
    predictable: ClassVar[bool] = True
    """Whether the model describes its own levels, time, memory and tails. If not, they are declared or measured."""
    telescopes: ClassVar[bool] = True
    """Whether the coarse output has the mean of the level below by construction. If not, that is tested harder."""
    takes_text: ClassVar[bool] = False
    """Whether a random input may be a table with text."""

    _correlations: Sequence[Correlation] = ()

    def model_post_init(self, context: Any) -> None:
        if settings := (context or {}).get("settings"):
            self._correlations = settings.correlations

    @pydantic.field_validator("random", "outer", "inner", check_fields=False)
    @classmethod
    def _inputs_fit(cls, inputs: dict[str, RandomInput]) -> dict[str, RandomInput]:
        if (count := sum(law.size or 1 for law in inputs.values())) > MOST_NUMBERS:
            raise ValueError(
                f"the inputs have {count:,} values in all, and the limit is {MOST_NUMBERS:,}; lower their `size`"
            )
        if not cls.takes_text and (texts := [name for name, law in inputs.items() if law.is_text]):
            raise ValueError(
                f"'{texts[0]}' has text among its `values`, and this model takes only numbers; number them"
            )
        return inputs

    @functools.cached_property
    def inputs(self) -> Joint:
        """The parameter `random`, if there is one, with the study's correlations."""
        return Joint(getattr(self, "random", {}), self._correlations)

    @property
    def named(self) -> Joint:
        """The inputs that are drawn once per sample."""
        return self.joints()[0]

    def joints(self) -> list[Joint]:
        """Each group of random inputs that is drawn together."""
        return [self.inputs]

    def input_warnings(self) -> list[str]:
        """Return a warning for each random input whose law is probably not the one that was meant."""
        found = {name: law.warning() for joint in self.joints() for name, law in joint.inputs.items()}
        return [f"The random input '{name}' may not be as meant: {text}" for name, text in found.items() if text]

    @abstractmethod
    def sample(self, level: Level, n: int, rng: Stream) -> Draw:
        """Draw n samples. The coarse output must have the mean of the fine output on level `level.coarse`.

        Raise SampleError, with the cause and the remedy, if the simulation breaks down.
        """

    @abstractmethod
    def cost(self, level: Level) -> float | None:
        """The work of one sample, or a rough guess at it if `sample` counts the work. None: time it."""

    def prepare(self) -> None:
        """Set-up, such as generating source, that no sample is to be charged for. It must be cached."""

    def vanishing(self, level: Level) -> Sequence[int]:
        """The outputs whose correction on this level is zero by construction, rather than by luck."""
        return ()

    def resolving_level(self) -> int:
        """The coarsest level that resolves the model's own scales. Studies start there."""
        return 0

    def asymptotic_level(self) -> int:
        """The rates cannot be expected to hold below this level, though coarser ones may be worth sampling."""
        return 0

    def damps(self) -> bool:
        """Whether the levels damp a scale that hardly matters, whose trace in the corrections grows as they near it."""
        return False

    def rates(self) -> Rates:
        return Rates()

    def outputs(self) -> Outputs:
        return Outputs()

    def remarks(self) -> Remarks:
        return Remarks()

    def conclusion(self, estimate: Array, lower: Array, upper: Array) -> str:
        """What the outputs' means, with their 95% intervals, say together."""
        return ""

    def fidelities(self) -> int | None:
        """The number of levels of a fixed ladder, whose last level is the truth."""
        return None

    def top_level(self) -> int | None:
        """The finest level that the model has."""
        return None

    def level_identity(self, level: Level) -> Any:
        """What this level's samples depend on beside `identity`, so that a change to one level spares the others."""
        return None

    def files_by_level(self) -> list[Path]:
        """Those that enter `level_identity`."""
        return []

    def has_no_randomness(self) -> bool:
        """Whether it is given nothing random, so that constant outputs are no surprise."""
        return False

    def most_constant_runs(self, value: Array) -> int:
        """How far to look for a rare event, if the outputs have had just this value."""
        return 2**20

    def enter_job(self, folder: Path, first: bool) -> None:
        """The model is run by a job of the workflow's run in this folder: the `first`, or one that follows it."""

    def couples(self, fine: int, coarse: int) -> bool:
        """Whether `sample` takes this pair. Any but the usual pairs let a planner leave levels out."""
        return coarse == fine - 1

    def directions(self) -> int:
        """The length of the multi-index that `sample` takes under `mimc`; below 2 if it takes none."""
        return 1

    def in_law(self) -> "Model":
        """The variant for statistics other than the mean.

        Each term of its coarse output has the law, not just the mean, of the fine output a level below,
        and tends to the output itself rather than to a smoothed form of it.
        """
        return self

    def near(self, thresholds: list[float]) -> "Model":
        """The variant for chances of exceeding these. It may be less exact where an output is far from them all."""
        return self

    def shares_inputs(self) -> bool:
        """Whether the rungs of its ladder run on the same inputs, when each is given the same `ordered` stream."""
        return False

    def refuses_quasi_random(self) -> str | None:
        """Why the model cannot run under `mlqmc`, if it cannot."""
        return None

    def memory(self, level: Level) -> float:
        """Bytes that each sample in a call of `sample` needs."""
        return 64.0

    def picture(self) -> tuple[str, Array] | None:
        """A title and a 1D or 2D array on the unit domain, first axis x, to draw beside the result."""
        return None

    def batch(self, level: Level) -> int:
        """The most samples per call of `sample`: their outputs stay in cache, and memory is bounded."""
        return power_of_two(min(2**15, 2**25 / self.memory(level)))

    def edges(self, level: Level) -> Edges:
        """Blocks take from 0.1 ms, so that Python's share is small, to 10 s, so that little is lost."""
        seconds = self._seconds(level)
        smallest = power_of_two(max(min(1e-4 / seconds, 2**15), min(self.lanes, 0.05 / seconds)))
        return Edges(smallest, max(smallest, power_of_two(10 / seconds)))

    def pilot_samples(self, level: Level) -> int:
        """The samples that a level starts with."""
        seconds = self._seconds(level)
        plenty = 256 if level.fine <= 4 else 64
        return power_of_two(max(min(1e-4 / seconds, 2**15), min(plenty, 0.02 / seconds), min(32, 2 / seconds), 8))

    def charged_seconds(self) -> float:
        """The time that samples are charged."""
        return time.process_time() - compile_seconds()

    def identity(self) -> Any:
        """All that the samples depend on, as JSON data."""
        return [self.version, keyed_parameters(self)]

    def recheck(self) -> Recheck | None:
        """Return how to test the stored samples, if a correction may have changed them and the key cannot tell."""
        return None

    def _seconds(self, level: Level) -> float:
        return 1e-9 * self.unit_nanoseconds * (self.cost(level) or 1.0)
