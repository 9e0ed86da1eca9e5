"""The parameters that describe an SDE, with their checks and the reasons why a path may break down."""

import functools
import itertools
from abc import abstractmethod
from collections.abc import Iterable, Mapping
from typing import Annotated, Any

import numpy as np
import pydantic
import sympy

from mlmc_pkg.errors import SampleError, suggestion
from mlmc_pkg.levels import ALONE
from mlmc_pkg.models.base import Model
from mlmc_pkg.models.resolution import wide_probes
from mlmc_pkg.models.sde.scales import Scales
from mlmc_pkg.models.sde.system import PROBES, H, System
from mlmc_pkg.models.sde.tiles import CLOCK, STATES, Layout, Program, address
from mlmc_pkg.numerics.compiled import Array
from mlmc_pkg.numerics.formulas import Formula, check_names, parse, symbol
from mlmc_pkg.numerics.formulas.evaluation import evaluate
from mlmc_pkg.numerics.formulas.parser import Calls
from mlmc_pkg.numerics.randomness.stream import NO_ROWS

MOST_STEPS = 2**24


def _listed(given: Any) -> Any:
    return given if isinstance(given, list | tuple | np.ndarray) else [given]


class Equation(Model):
    """dX = drift dt + diffusion dW, in Ito's sense, with independent Brownian motions W."""

    start: dict[str, float] = pydantic.Field(min_length=1)
    """The name of each state, and its value at time 0."""
    drift: dict[str, Formula]
    """For each state, a formula in the states, the constants and `t`."""
    diffusion: dict[str, Annotated[list[Formula], pydantic.BeforeValidator(_listed)]]
    """For each state, a list of one formula per Brownian motion."""
    constants: dict[str, float] = pydantic.Field(default_factory=dict)
    """Named numbers. Changing them compiles nothing."""
    definitions: dict[str, Formula] = pydantic.Field(default_factory=dict)
    """Named formulas, for use in all others but those of `start`. Each may use those before it."""
    steps: int | None = pydantic.Field(None, ge=1, le=MOST_STEPS)
    """On level 0; each level doubles them. By default, as few as are stable."""

    @pydantic.field_validator("diffusion", mode="before")
    @classmethod
    def _says_which_motion(cls, given: Any) -> Any:
        for name, row in given.items() if isinstance(given, Mapping) and len(given) > 1 else ():
            if _listed(row) is not row:
                raise ValueError(
                    f"give '{name}' a list with a formula per Brownian motion, such as [1, 0] and [0, 1] "
                    "for two states with a motion each, or [1] and [1] if they share one"
                )
        return given

    @pydantic.model_validator(mode="after")
    def _describes_an_equation(self) -> "Equation":
        check_names(
            time=["t"],
            start=self.start,
            constants=self.constants,
            random=self.inputs.inputs,
            definitions=self.definitions,
        )
        for key, given in (("drift", self.drift), ("diffusion", self.diffusion)):
            self.check_states(given, key)
            if missing := [name for name in self.start if name not in given]:
                raise ValueError(f"{key}: the state '{missing[0]}' is missing; add it, with 0 for none")
        lengths = {name: len(row) for name, row in self.diffusion.items()}
        if len(set(lengths.values())) > 1 or 0 in lengths.values():
            raise ValueError(
                f"diffusion: each state needs a formula per Brownian motion, but the lengths are {lengths}; "
                "fill the lists up with 0"
            )
        for name in self.definitions:
            self._definition(name)
        for name, x in self.nominal_system.start.items():
            if not np.isfinite(np.ravel(x)[0]):
                raise ValueError(f"start.{name}: the formula is undefined or infinite; change it")
        for where, formula in self._coefficients.items():
            if not np.isfinite(self.nominal_system.at(formula, {}).flat[0]):
                raise ValueError(f"{where}: the formula is undefined or infinite at `start`; change either")
        return self

    def check_states(self, names: Iterable[str], where: str) -> None:
        for name in names:
            if name not in self.start:
                raise ValueError(f"{where}: '{name}' is no state in `start`; {suggestion(name, self.start)}")

    @abstractmethod
    def numbers(self) -> dict[str, float]:
        """All that the compiled formulas are given at run time: the constants, FADE, and the model's own."""

    @property
    @abstractmethod
    def scales(self) -> Scales:
        """The states' own scales."""

    def parsed(self, text: str, where: str, calls: Calls | None = None) -> sympy.Expr:
        """Written out in the states, constants, random inputs and time."""
        known = itertools.takewhile(lambda name: where != f"definitions.{name}", self.definitions)
        names = [*self.start, *self.constants, *self.inputs.names, "t", *known]
        return parse(text, names, where, calls, self._definition)

    def _definition(self, name: str) -> sympy.Expr:
        if name in self.definitions and name not in self._defined:
            self._defined[name] = self.parsed(self.definitions[name], f"definitions.{name}")
        return self._defined.get(name, symbol(name))

    @functools.cached_property
    def _defined(self) -> dict[str, sympy.Expr]:
        return {}

    def jump_coefficients(self) -> dict[str, str]:
        return {}

    @functools.cached_property
    def _starts(self) -> dict[str, sympy.Expr]:
        names = [*self.constants, *self.inputs.names]
        return {name: parse(str(x), names, f"start.{name}") for name, x in self.start.items() if isinstance(x, str)}

    def started(self, inputs: Mapping[str, Array]) -> dict[str, Any]:
        """The states at time 0, for these values of the random inputs."""
        known: dict[str, Any] = {**self.constants, **inputs}
        return self.start | {name: evaluate(formula, known) for name, formula in self._starts.items()}

    @functools.cached_property
    def _coefficients(self) -> dict[str, sympy.Expr]:
        """By their place in the config."""
        texts = {f"drift.{name}": text for name, text in self.drift.items()}
        for name, row in self.diffusion.items():
            texts |= {f"diffusion.{name}.{k}": text for k, text in enumerate(row)}
        texts |= {f"jumps.coefficient.{name}": text for name, text in self.jump_coefficients().items()}
        return {where: self.parsed(text, where) for where, text in texts.items()}

    @property
    def system(self) -> System:
        """The system that the kernels are built from."""
        return self.nominal_system

    @functools.cached_property
    def nominal_system(self) -> System:
        formulas, motions = self._coefficients, len(next(iter(self.diffusion.values())))
        random = wide_probes(self.inputs, PROBES)
        return System(
            self.started(random),
            self.numbers(),
            {name: formulas[f"drift.{name}"] for name in self.start},
            [{name: formulas[f"diffusion.{name}.{k}"] for name in self.start} for k in range(motions)],
            random,
            {name: formulas[f"jumps.coefficient.{name}"] for name in self.jump_coefficients()},
        )

    def couples(self, fine: int, coarse: int) -> bool:
        return coarse in (fine - 1, ALONE)

    def layout(self, *ledger: str) -> Layout:
        """The rows of the `ledger` follow those of the states and the random inputs."""
        drive = [s.name for s in (H, *self.system.increments)]
        return Layout(["t", "@fault", *self.start, *self.inputs.names, *ledger], drive, sorted(self.system.constants))

    def program(
        self, step: str, observe: str, pace: str = "", coarse: str = "", ledger: Iterable[float] = ()
    ) -> Program:
        typical = [
            np.ravel(x)[0] for x in (*self.system.start.values(), *(self.system.random[k] for k in self.inputs.names))
        ]
        return Program(
            address(step),
            address(coarse or step),
            address(observe),
            address(pace) if pace else 0,
            np.array([x for _, x in sorted(self.system.constants.items())], float),
            np.array([0.0, 0.0, *typical, *ledger]),
            len(self.system.noises),
            NO_ROWS,
        )

    def breakdown(self, wreck: Array, others: Mapping[str, sympy.Expr], remedy: str) -> SampleError:
        """Why the path whose last sound column is `wreck` could not go on."""
        point = {**dict(zip([*self.start, *self.inputs.names], wreck[STATES:].tolist())), "t": float(wreck[CLOCK])}
        place = ", ".join(f"{name} = {x:.4g}" for name, x in point.items())
        values = {key: self.system.at(e, point) for key, e in {**self._coefficients, **others}.items()}
        start = self.system.typical_start
        modest = (abs(wreck[STATES : STATES + len(start)]) < 1e10 * (abs(start) + self.scales.travel)).all()
        for where, number in values.items() if modest else ():
            if np.isnan(number):
                return SampleError(
                    f"{where} is undefined at {place}. A time step can leave the region that the true "
                    "solution keeps to, so guard the formula, as in sqrt(max(x, 0))."
                )
            if np.isinf(number) and where in others:
                return SampleError(f"{where} is infinite at {place}; guard or rescale the formula.")
        return SampleError(f"a path blew up, reaching {place}. {remedy}")
