"""The invariant law of a contracting Markov chain (Glynn and Rhee, 2014).

Level l sets out N_l steps in the past. The coarse chain sets out later, and shares the inputs from then on.
N_l grows linearly while the corrections shrink geometrically, so the sum may also be taken without bias.
"""

import contextlib
import functools
import math
from typing import Any, ClassVar, Self

import numpy as np
import pydantic

from mlmc_pkg.errors import SampleError, suggestion
from mlmc_pkg.levels import ALONE, Level
from mlmc_pkg.models.base import Draw, Model, Outputs
from mlmc_pkg.models.chain_relaxation import PATIENCE, ChainTrial
from mlmc_pkg.models.sde.relaxation import Relaxation
from mlmc_pkg.models.tables import Named, Table, named_formulas
from mlmc_pkg.numerics.formulas import Formula, check_names, parse
from mlmc_pkg.numerics.randomness.inputs import Joint, RandomInput
from mlmc_pkg.numerics.randomness.stream import Stream

CHUNK = 64


class MarkovChain(Model):
    """Functions of the state of a Markov chain, given as formulas, under its invariant law."""

    start: dict[str, float] = pydantic.Field(min_length=1)
    """The name of each state, and a value to set out from."""
    random: dict[str, RandomInput] = pydantic.Field(min_length=1)
    """Drawn afresh at each step."""
    step: dict[str, Formula]
    """For each state, its next value: a formula of the states, the random inputs and the constants."""
    output: Named | None = None
    """A formula of the states, a list of them, or a mapping from names to them. By default, the states."""
    constants: dict[str, float] = pydantic.Field(default_factory=dict)
    relaxation_steps: float | None = pydantic.Field(None, gt=0, le=PATIENCE)
    """The steps in which the start is forgotten by a factor e. By default they are measured."""

    lanes: ClassVar[int] = 256
    samples_per_call: ClassVar[int] = 2048

    @pydantic.model_validator(mode="after")
    def _describes_a_chain(self) -> Self:
        check_names(start=self.start, random=self.random, constants=self.constants)
        for name in (name for name in self.step if name not in self.start):
            raise ValueError(f"step: '{name}' is no state in `start`; {suggestion(name, self.start)}")
        for name in (name for name in self.start if name not in self.step):
            raise ValueError(f"step: the state '{name}' is missing; add it")
        _ = self._step, self._output
        return self

    @property
    def named(self) -> Joint:
        return Joint({})

    @functools.cached_property
    def _step(self) -> Table:
        names = [*self.start, *self.inputs.names, *self.constants]
        terms = [parse(self.step[name], names, f"step.{name}") for name in self.start]
        return Table("step", terms, columns=self.inputs.names, cells=self.start)

    @functools.cached_property
    def _named(self) -> dict[str, tuple[str, str]]:
        return named_formulas(list(self.start) if self.output is None else self.output)

    @functools.cached_property
    def _output(self) -> Table:
        terms = [parse(text, [*self.start, *self.constants], where) for where, text in self._named.values()]
        return Table("output", terms, cells=self.start)

    @functools.cached_property
    def _relaxation(self) -> Relaxation:
        if self.relaxation_steps:
            return Relaxation(self.relaxation_steps, revised=False)
        return ChainTrial(self.start, self._step.terms, self.inputs, self.constants).relaxation()

    def identity(self) -> Any:
        """A relaxation time that overrules that of the nominal scales enters the key."""
        version, parameters = super().identity()
        with contextlib.suppress(SampleError):  # `prepare` reports it
            if self._relaxation.revised:
                parameters["measured relaxation_steps"] = str(self._relaxation.time)
        return [version, parameters]

    def prepare(self) -> None:
        if self._relaxation.time == math.inf:
            raise SampleError(
                "chains with the same inputs and different starts do not meet, so this one does not contract. If it "
                "has an invariant law, give the steps in which it forgets its start as `relaxation_steps`."
            )

    def _steps(self, level: int) -> int:
        """Three relaxation times, and two more a level. A chain that has none is stopped by `prepare`."""
        try:
            relaxation = min(self._relaxation.time, PATIENCE)
        except SampleError:
            relaxation = 1.0
        return math.ceil(3 * relaxation) + level * math.ceil(2 * relaxation)

    def cost(self, level: Level) -> float:
        drawn = sum((law.size or 1) * law.effort for law in self.random.values())
        return self._steps(level.fine) * (drawn + 1 + 2 * self._step.effort)

    def memory(self, level: Level) -> float:
        return 32.0 * (CHUNK * len(self.inputs.names) + len(self.start) + len(self._named))

    def couples(self, fine: int, coarse: int) -> bool:
        return coarse in (fine - 1, ALONE)

    def outputs(self) -> Outputs:
        return Outputs(list(self._named))

    def refuses_quasi_random(self) -> str:
        return "its last inputs matter most, and would get the worst coordinates; use mlmc or unbiased"

    def sample(self, level: Level, n: int, rng: Stream) -> Draw:
        start, steps = np.array([*self.start.values()])[:, None, None] * np.ones(n), self._steps(level.fine)
        x, lead, rng = start, steps - self._steps(level.coarse) if level.coarse != ALONE else -1, rng.plain()
        for step in range(steps):
            if not step % CHUNK:
                inputs = self.inputs.table(min(CHUNK, steps - step), n, rng)
            x = np.concatenate([x, start], axis=1) if step == lead else x
            known: dict[str, Any] = {name: values[step % CHUNK] for name, values in inputs.items()}
            x = self._step.values(x.shape[1], n, self.constants | known | dict(zip(self.start, x)))
        values = self._output.values(x.shape[1], n, self.constants | dict(zip(self.start, x)))
        return Draw(values[:, 0].T, values[:, -1].T)
