"""Reaction networks by the multilevel method of Anderson and Higham (2012).

The levels are tau-leaping with ever more steps, and the last is exact. All leaps cancel from the
telescoping sum, so how they treat a state that the true process never reaches cannot bias the result.
"""

import contextlib
import importlib.util
import math
import re
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from typing import Annotated, Any, ClassVar, Literal

import numpy as np
import pydantic
from pydantic import Field

from mlmc_pkg.errors import SampleError
from mlmc_pkg.levels import ALONE, Edges, Level, power_of_two
from mlmc_pkg.models.base import Draw, Model, Outputs, Rates, Remarks
from mlmc_pkg.models.reactions import counting
from mlmc_pkg.models.reactions.equations import Equation, read, written_network
from mlmc_pkg.models.reactions.expressions import Tree, jumps
from mlmc_pkg.models.reactions.net_rates import directed
from mlmc_pkg.models.reactions.network import Activity, Network
from mlmc_pkg.models.reactions.program import Integers
from mlmc_pkg.models.reactions.simulator import Simulator
from mlmc_pkg.models.reactions.system_size import SizeSearch, size_fault
from mlmc_pkg.models.reactions.ties import with_exact_ties, with_snapped_outputs
from mlmc_pkg.models.reactions.trials import trial_states
from mlmc_pkg.models.resolution import wide_probes
from mlmc_pkg.models.tables import Formulas, named_formulas
from mlmc_pkg.models.times import Times, check_times, steps_between, timed_outputs
from mlmc_pkg.numerics.compiled import Array
from mlmc_pkg.numerics.formulas import Formula, check_names
from mlmc_pkg.numerics.randomness.inputs import RandomInput
from mlmc_pkg.numerics.randomness.stream import Stream
from mlmc_pkg.validation import InputFile, NonNegative, Positive

MOST_RUNGS, MOST_STEPS = 12, 2**24
RANDOM_PROBES = 256
"""The values of each random input at which formulas are examined."""
LARGE_SIZE, HOPELESS = 1e6, 100
"""From this `molecules_per_unit` on, a file is refused if a path would take this many times `max_reactions`."""

Amount = Annotated[Annotated[int, Field(ge=0, lt=2**53)] | NonNegative | Formula, Field(union_mode="left_to_right")]


class Reactions(Model):
    """Chemical reaction networks, written out or read from SBML, by tau-leaping and exact simulation."""

    species: Annotated[dict[str, Amount], Field(min_length=1)] | None = None
    """The initial counts: numbers, or formulas of the constants and random inputs."""
    reactions: Annotated[list[Equation], Field(min_length=1)] | None = None
    """Each an `equation` with a `propensity` or `rate`. `2 P -> D` fires at rate * P * (P - 1): no 1/2."""
    sbml: InputFile | None = None
    """An SBML file of level 2 or 3, in place of `species` and `reactions`."""
    constants: dict[str, float] = Field(default_factory=dict)
    """Names for use in formulas. They replace the parameters of an SBML file; a reaction's own is `reaction_name`."""
    random: dict[str, RandomInput] = Field(default_factory=dict)
    """Drawn once per path, and used like constants."""
    molecules_per_unit: Positive | None = None
    """For amounts that are not counts. They and the rate laws are scaled by it, and outputs are counts."""
    missing_reactants: Literal["stop", "block"] = "stop"
    """If a reaction could fire without its reactants: stop the study, or block the reaction until they are there."""
    output: Formulas | Annotated[dict[str, Formula], Field(min_length=1)] | None = None
    """A formula of the counts, or a list or mapping of several. By default, every species."""
    horizon: Positive | None = None
    """The time of the output."""
    times: Times | None = None
    """Rising times of output, for a time course: a list, or a range."""
    method: Literal["exact", "tau_leaping", "gillespie"] = "exact"
    """Leaps closed by an exact level; leaps alone, which are biased; or exact simulation alone."""
    steps: int | None = Field(None, ge=1, le=MOST_STEPS)
    """The leaps on level 0: by default 1, or under tau_leaping enough to be stable."""
    refinement: int = Field(3, ge=2, le=16)
    """Each level takes this many times the leaps of the one before."""
    max_reactions: int = Field(10**8, ge=1, le=2**60, exclude=True)
    """An exact path with about this many reactions is taken to explode."""

    unit_nanoseconds: ClassVar[float] = 2.0
    lanes: ClassVar[int] = 256

    _in_law: bool = False

    @pydantic.model_validator(mode="after")
    def _keys_agree(self) -> "Reactions":
        if [self.species is None, self.reactions is None] != [self.sbml is not None] * 2:
            raise ValueError("give either `species` and `reactions`, or `sbml`")
        check_times(self._times, self.horizon)
        leaping = [key for key in ("steps", "refinement") if getattr(self, key) != _default(key)]
        if self._network.events and (leaping or self.method == "tau_leaping"):
            raise ValueError(f"events are simulated exactly, with no leaps; remove `{[*leaping, 'method'][0]}`")
        if leaping and self.method == "gillespie":
            raise ValueError(f"gillespie takes no leaps; remove `{leaping[0]}` or change the method")
        if self.method == "tau_leaping" and self.max_reactions != _default("max_reactions"):
            raise ValueError("`max_reactions` is for exact paths; remove it or change the method")
        if self.method == "tau_leaping" and not self.steps and self._activity.turnover > MOST_STEPS:
            raise ValueError("the network is too stiff for tau_leaping; reduce it, or change the method")
        assert self._outputs  # reading them checks them
        self._check_size()
        return self

    @cached_property
    def _source(self) -> Network:
        """The network as it is written, in its own units."""
        probes = wide_probes(self.inputs, RANDOM_PROBES)
        if self.sbml is None:
            check_names(species=self.species or {}, constants=self.constants, random=self.random)
            written = self.species or {}, self.reactions or [], self.constants, probes
            return written_network(*written, 1 / (self.molecules_per_unit or 1.0))
        if importlib.util.find_spec("libsbml") is None:
            raise ValueError("sbml: reading SBML needs python-libsbml; run pip install 'mlmc-pkg[sbml]'")
        from mlmc_pkg.models.reactions.sbml import sbml_network

        for name in self.constants.keys() & self.random.keys():
            raise ValueError(f"random: '{name}' is among the `constants` too; keep one")
        with self._naming_the_file():
            return sbml_network(self.sbml, self.constants, probes, " ".join(self._formulas.values()))

    @contextlib.contextmanager
    def _naming_the_file(self) -> Iterator[None]:
        try:
            yield
        except ValueError as error:
            raise ValueError(f"sbml: {self.sbml.name}: {error}" if self.sbml else str(error)) from None

    @cached_property
    def _network(self) -> Network:
        """The network that is simulated."""
        source, molecules = self._source, self.molecules_per_unit
        with self._naming_the_file():
            if self.sbml and (fault := size_fault(source, molecules)):
                search = self._size_search()
                raise ValueError(f"{fault}. {search.advice(search.best())}")
            return self._counted(molecules)

    def _counted(self, molecules: float | None) -> Network:
        """Return the network in molecules, with one reaction for each direction."""
        network = counting.scaled(self._source, molecules) if molecules else self._source
        network.check()
        if self.sbml or molecules:
            trials = trial_states(network, self._times[-1])
            network = directed(network, trials) if self.sbml else network
            outputs = re.findall(r"\w+", " ".join(self._formulas.values())) if self.output else network.species
            network = with_exact_ties(network, trials, molecules is not None, outputs)
            network = with_snapped_outputs(network, trials, molecules, outputs) if molecules else network
        return counting.blocked(network) if self.missing_reactants == "block" else network

    def _size_search(self) -> SizeSearch:
        return SizeSearch(self._source, self._counted, self.inputs, self._times[-1], self.max_reactions)

    def _check_size(self) -> None:
        """Refuse a scaled SBML file whose exact paths could only end, after a long wait, at `max_reactions`."""
        molecules, hopeless = self.molecules_per_unit, HOPELESS * self.max_reactions
        if not (self.sbml and molecules) or self.method == "tau_leaping" or molecules < LARGE_SIZE:
            return
        if replace(self._network, events=[]).activity(self._times[-1]).reactions < hopeless:
            return
        # The rate equations give only a rough guess, so paths of a smaller system must confirm it.
        search = self._size_search()
        best = search.best()
        if best.runs and (reactions := best.reactions * molecules / best.molecules) > hopeless:
            with self._naming_the_file():
                raise ValueError(
                    f"`molecules_per_unit` is too large: an exact path would take about {reactions:.0e} reactions, "
                    f"far beyond `max_reactions`. {search.advice(best)}"
                )

    @cached_property
    def _start(self) -> Array:
        return self._network.started({})

    def remarks(self) -> Remarks:
        return Remarks(self._network.notes, self._network.warnings)

    def identity(self) -> Any:
        """Samples of a file that may have been misread are not used again."""
        snapped = ["snapped outputs"] if self._simulated_outputs != self._outputs else []
        return [*super().identity(), *self._network.corrections, *snapped]

    def in_law(self) -> "Reactions":
        """Return the variant whose outputs can be compared with thresholds, if rounding error would hinder that."""
        if not self._network.snapped:
            return self
        variant = self.model_copy()
        variant._in_law = True
        for cached in ("_simulated_outputs", "_simulator"):
            vars(variant).pop(cached, None)
        return variant

    @property
    def _formulas(self) -> dict[str, str]:
        return {name: text for name, (_, text) in named_formulas(self.output).items()} if self.output else {}

    @cached_property
    def _outputs(self) -> dict[str, Tree]:
        return self._read_outputs(self._network.meanings)

    @cached_property
    def _simulated_outputs(self) -> dict[str, Tree]:
        """The outputs, without their rounding error where a formula or a statistic may compare them."""
        if not self._network.snapped:
            return self._outputs
        snapped = self._read_outputs(self._network.meanings | self._network.snapped)
        return {name: snapped[name] if self._in_law or jumps(x) else x for name, x in self._outputs.items()}

    def _read_outputs(self, meanings: dict[str, Tree]) -> dict[str, Tree]:
        outputs = {name: read(text, meanings, "output") for name, text in self._formulas.items()}
        return outputs or {name: meanings[name] for name in self._network.species}

    @cached_property
    def _times(self) -> Array:
        return np.array(self.times or [self.horizon or 0.0])

    @cached_property
    def _stops(self) -> Array:
        return self._network.stops(self._times)

    @cached_property
    def _activity(self) -> Activity:
        """Rounded, so that the last bits of a machine's arithmetic change no level."""
        reactions, turnover = (max(estimate, 1.0) for estimate in self._network.activity(self._times[-1]))
        return Activity(float(f"{reactions:.2g}"), 2.0 ** round(math.log2(turnover)))

    @cached_property
    def _coarsest(self) -> Integers:
        """The leaps up to each stop on level 0."""
        steps = self.steps or (2 * self._activity.turnover if self.method == "tau_leaping" else 1)
        return steps_between(self._stops, steps)

    @cached_property
    def _prices(self) -> tuple[float, float]:
        """The work of one leap and of one exact reaction, on one path."""
        reactions, size = len(self._network.reactions), self._network.size()
        return 0.15 * size + 5.0 * max(reactions, 1), 0.15 * size + 0.4 * reactions + 3.0

    @cached_property
    def _exact(self) -> int | None:
        """The exact level. It follows the last whose leaps cost under a third as much."""
        if self.method == "tau_leaping":
            return None
        if self.method == "gillespie" or self._network.events:
            return 0
        budget = self._activity.reactions * self._prices[1] / 3
        return sum(self._leaps(k) * self._prices[0] < budget for k in range(MOST_RUNGS))

    @cached_property
    def _simulator(self) -> Simulator:
        outputs = list(self._simulated_outputs.values())
        return Simulator(self._network, outputs, self._times, self._stops, self.max_reactions)

    def _leaps(self, level: int) -> int:
        return int(self._coarsest.sum()) * self.refinement**level

    def _work(self, level: Level, reactions: float) -> float:
        leap, reaction = self._prices
        outputs = len(self._outputs) * len(self._times) * (1.0 if level.coarse == ALONE else 2.0)
        if level.fine != self._exact:
            return outputs + leap * self._leaps(level.fine) * (1.0 if level.coarse == ALONE else 1.8)
        if level.coarse == ALONE:
            return outputs + reaction * (reactions + 3 * len(self._stops))
        return outputs + 1.4 * reaction * reactions + (leap + 6 * reaction) * self._leaps(level.coarse)

    def prepare(self) -> None:
        assert self._simulator

    def cost(self, level: Level) -> float:
        return self._work(level, self._activity.reactions)

    def memory(self, level: Level) -> float:
        return 48.0 * len(self._outputs) * len(self._times)

    def edges(self, level: Level) -> Edges:
        """A call has more to set up than most, and a few paths take nearly as long as 32 do."""
        usual = super().edges(level)
        smallest = max(usual.smallest, 32, power_of_two(5e-4 / self._seconds(level)))
        return Edges(smallest, max(smallest, usual.largest))

    def fidelities(self) -> int | None:
        return None if self._exact is None else self._exact + 1

    def couples(self, fine: int, coarse: int) -> bool:
        return coarse in (ALONE, fine - 1) or coarse < fine == self._exact

    def rates(self) -> Rates:
        """Stable leaps have weak order 1. The variance has no one rate: h**2 for large counts, then h."""
        stable = (
            self.method == "tau_leaping" and not self.random and (self.steps or math.inf) >= self._activity.turnover
        )
        return Rates(math.log2(self.refinement) if stable else None)

    def refuses_quasi_random(self) -> str:
        return "a path uses a random number of random numbers; use mlmc"

    def outputs(self) -> Outputs:
        def certain(name: str, time: float) -> bool:
            return self._network.is_certain(self._outputs[name], time)

        return timed_outputs(self._outputs, self._times, self.times is not None, certain)

    def sample(self, level: Level, n: int, rng: Stream) -> Draw:
        coupled, exact = level.coarse != ALONE, level.fine == self._exact
        stretches = self._coarsest * self.refinement ** (level.coarse if coupled else level.fine)
        if exact and not coupled:
            stretches = np.minimum(stretches, 1)
        leaps = 0 if exact else self.refinement if coupled else 1
        starts = self._network.started(self.inputs.values(n, rng)) if self.random else self._start
        if self.random and (fault := self._network.fractional(starts)):
            raise SampleError(fault)
        out, reactions = self._simulator.run(stretches, leaps, coupled, self._exact is None, starts, n, rng)
        if self._exact is not None:
            # These outputs cancel, but must be finite, even where a leap has led to log(0).
            leaped = out[int(exact) :]
            leaped[~(abs(leaped) < 1e60)] = 0.0
        return Draw(out[0].reshape(-1, n).T, out[-1].reshape(-1, n).T, n * self._work(level, reactions / n))


def _default(key: str) -> Any:
    return Reactions.model_fields[key].default
