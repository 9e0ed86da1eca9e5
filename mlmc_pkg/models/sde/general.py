"""Any SDE, given as formulas: the mean of functions of its state at a horizon, or under its invariant law."""

import functools
import math
from typing import ClassVar, Literal

import numpy as np
import pydantic
import sympy

from mlmc_pkg.errors import SampleError
from mlmc_pkg.levels import ALONE, Level
from mlmc_pkg.models.base import Draw, Outputs, Rates
from mlmc_pkg.models.resolution import resolving_level
from mlmc_pkg.models.sde import stepping
from mlmc_pkg.models.sde.equation import MOST_STEPS, Equation
from mlmc_pkg.models.sde.relaxation import relaxation_time
from mlmc_pkg.models.sde.system import FADE, uses
from mlmc_pkg.models.sde.tiles import FAULT, SCALAR, Program
from mlmc_pkg.numerics.compiled import Array
from mlmc_pkg.numerics.formulas import Formula, symbol
from mlmc_pkg.numerics.formulas.parser import Step
from mlmc_pkg.numerics.randomness.stream import Stream
from mlmc_pkg.validation import Positive


class SDE(Equation):
    """Any stochastic differential equation, given as formulas."""

    horizon: Positive | Literal["stationary"] = 1.0
    """The time at which the outputs are taken, or `stationary` for the invariant law."""
    output: Formula | list[Formula] | dict[str, Formula] | None = None
    """A formula in the states, a list of them, or a mapping from names to them. By default, the states."""
    scheme: Literal["auto", "euler", "milstein", "antithetic", "adaptive"] = "auto"
    """`auto`: adaptive if the drift is superlinear, else milstein if the noise commutes, else antithetic."""
    relaxation_time: Positive | None = None
    """For `stationary`: the time in which the start is forgotten by a factor e. By default it is measured."""

    lanes: ClassVar[int] = 64

    @pydantic.model_validator(mode="after")
    def _parts_fit(self) -> "SDE":
        if not self._results:
            raise ValueError("output: give at least one formula, or remove the key")
        if self.horizon == "stationary":
            for where, formula in (self._coefficients | self._results).items():
                if formula.has(symbol("t")):
                    raise ValueError(f"{where}: a stationary law has no time; remove `t` or set a `horizon`")
        elif self.relaxation_time:
            raise ValueError("`relaxation_time` is for `horizon: stationary`; remove it")
        elif self._first_steps > MOST_STEPS:
            raise ValueError("the equation is too stiff for explicit steps; shorten `horizon`, or rescale it")
        if self.scheme == "milstein" and not self._commutes:
            raise ValueError("scheme: milstein needs Levy areas here, as the noise is not commutative; use antithetic")
        return self

    def numbers(self) -> dict[str, float]:
        return self.constants | {FADE.name: 1 / self._end if self._end else 0.0}

    @functools.cached_property
    def _named(self) -> list[tuple[str, str, str]]:
        """The name, place in the config and text of each output."""
        given = list(self.start) if self.output is None else self.output
        if isinstance(given, str):
            return [(given, "output", given)]
        if isinstance(given, dict):
            return [(name, f"output.{name}", text) for name, text in given.items()]
        if len(set(given)) < len(given):
            raise ValueError("output: a formula is listed twice; keep one")
        return [(text, f"output.{k}", text) for k, text in enumerate(given)]

    @functools.cached_property
    def _results(self) -> dict[str, sympy.Expr]:
        return {where: self.parsed(text, where) for _, where, text in self._named}

    @property
    def _end(self) -> float:
        """The time that formulas see at the end."""
        return 0.0 if isinstance(self.horizon, str) else self.horizon

    @functools.cached_property
    def _commutes(self) -> bool:
        return self.system.commutes(self._end)

    @functools.cached_property
    def _superlinear(self) -> bool:
        return self.system.is_superlinear(self._end)

    @functools.cached_property
    def _jitter(self) -> bool:
        return self.system.varies_quickly()

    @functools.cached_property
    def chosen_scheme(self) -> str:
        if self.scheme != "auto":
            return self.scheme
        return "adaptive" if self._superlinear else "milstein" if self._commutes else "antithetic"

    @functools.cached_property
    def _span(self) -> float:
        """The horizon, or the relaxation time that stationary horizons are multiples of."""
        if span := self._end or self.relaxation_time:
            return span
        wreck = np.zeros_like(self._program().start)
        if (span := relaxation_time(self._program(), wreck)) < math.inf:
            return span
        advice = "`horizon: stationary` needs a contractive equation"
        if wreck[FAULT]:
            raise self.breakdown(wreck, {}, f"There seems to be no invariant law: {advice}.")
        raise SampleError(
            f"paths with the same noise and different starts do not meet, and {advice}. If this one has an "
            "invariant law, give the time in which it forgets its start as `relaxation_time`."
        )

    @functools.cached_property
    def _first_steps(self) -> int:
        """The steps of level 0 per horizon, or per relaxation time if the horizon is stationary."""
        return self.steps or self.system.stable_steps(self._span, self.chosen_scheme == "adaptive")

    def _spans(self, level: int) -> int:
        """The relaxation times that a stationary path runs for. Two more per level cut the start's effect by e**2."""
        return 1 if self._end else 3 + 2 * level

    @functools.cached_property
    def _sources(self) -> tuple[str, str, str]:
        layout, scheme, system = self.layout(), self.chosen_scheme, self.system
        milstein = scheme == "antithetic" or (scheme != "euler" and self._commutes)
        step = layout.mover(system.step(milstein), even=scheme != "adaptive")
        results = [e.xreplace({symbol("t"): SCALAR}) for e in self._results.values()]
        if self._superlinear and scheme != "adaptive" and self._end:
            # Few steps leave a runaway path short of overflow. This extra result is infinite for one.
            results.append(1 / Step(1e4 - system.drift_pace * (self._end / self._first_steps)))
        paced = scheme == "adaptive" or not self._end
        return step, layout.reader(results), layout.reader([system.pace]) if paced else ""

    def _program(self) -> Program:
        return self.program(*self._sources)

    def prepare(self) -> None:
        _ = self._program(), self._first_steps

    def outputs(self) -> Outputs:
        random = self.system.random_states()
        states = map(self.system.states_in, self._results.values())
        certain = [k for k, names in enumerate(states) if random.isdisjoint(names)]
        return Outputs([name for name, _, _ in self._named], certain=certain)

    def resolving_level(self) -> int:
        return resolving_level(self._first_steps, self.system.forcing_steps(self._end)) if self._end else 0

    def rates(self) -> Rates:
        """Declared only for smooth coefficients. A stationary bias has two parts that may cancel, so it is fitted."""
        coefficients, results = self.system.coefficients, self._results.values()
        if uses(coefficients, "Step") or any(map(self.system.under_roots, coefficients)):
            return Rates()
        additive = not any(map(self.system.slopes, self.system.noises))
        beta = 2.0 if additive or (self._commutes and self.chosen_scheme != "euler") else 1.0
        if beta == 1.0 and self.chosen_scheme == "antithetic" and not uses(results, "Step"):
            beta = 1.5 if uses(results, "Maximum", "abs", "Abs") else 2.0
        return Rates(1.0 if self._end else None, beta / 2 if uses(results, "Step") else beta)

    def cost(self, level: Level) -> float:
        """Brownian increments. Those of adaptive and stationary paths are counted as they are drawn."""
        steps = self._first_steps if self._end else self.steps or 2
        return float(steps * self._spans(level.fine) * 2**level.fine * len(self.system.noises))

    def memory(self, level: Level) -> float:
        return 64.0 * len(self._named)

    def sample(self, level: Level, n: int, rng: Stream) -> Draw:
        program, per_span = self._program(), self._first_steps << level.fine
        steps = per_span * self._spans(level.fine)
        lead = steps - per_span * self._spans(level.fine - 1)
        grid = stepping.Grid(self._end, self._span / per_span, 0.5 ** (level.fine + 1), steps, lead, self._jitter)
        sides = 1 if level.coarse == ALONE else 3 if self.chosen_scheme == "antithetic" else 2
        out, wreck = np.empty((sides, len(self._named), n)), np.zeros(program.start.size)
        noise = rng.noise(n, steps, program.motions, uniforms=grid.jitter)
        simulate = stepping.adaptive if self.chosen_scheme == "adaptive" else stepping.even
        draws = simulate(program, grid, noise, out, wreck)
        if wreck[FAULT]:
            raise self.breakdown(wreck, self._results, self._remedy())
        values: list[Array] = [side[0] if len(side) == 1 else side.T for side in out]
        fine = [(0.5, values[stepping.FINE]), (0.5, values[stepping.TWIN])] if sides == 3 else values[0]
        return Draw(fine, values[min(stepping.COARSE, sides - 1)], float(draws * program.motions))

    def _remedy(self) -> str:
        if self.chosen_scheme == "adaptive":
            return "Adaptive steps cannot follow it, so the solution seems to explode; check the formulas."
        cause = "The drift grows faster than linearly" if self._superlinear else "The equation is stiff or grows"
        return f"{cause}, and fixed steps are unstable there. Use `scheme: adaptive`, or raise `steps`."
