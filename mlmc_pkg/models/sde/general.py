"""Any SDE, given as formulas: the mean of functions of its paths up to a horizon, or under its invariant law."""

import contextlib
import functools
import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, ClassVar, Literal

import numpy as np
import pydantic
import sympy

from mlmc_pkg.errors import SampleError
from mlmc_pkg.levels import ALONE, Level
from mlmc_pkg.models.base import Draw, Outputs, Rates, Remarks
from mlmc_pkg.models.resolution import resolving_level
from mlmc_pkg.models.sde import fractional, stepping
from mlmc_pkg.models.sde.confirmation import confirms
from mlmc_pkg.models.sde.equation import MOST_STEPS, Equation
from mlmc_pkg.models.sde.extremes import UNSEEN, Extremes
from mlmc_pkg.models.sde.jumps import LARGEST, Jumps, Measure
from mlmc_pkg.models.sde.relaxation import PAIRS, Relaxation, Scatter, confirmed_relaxation, relaxation_time
from mlmc_pkg.models.sde.scales import Scales, nominal_suits
from mlmc_pkg.models.sde.schemes import Scheme
from mlmc_pkg.models.sde.system import FADE, System
from mlmc_pkg.models.sde.tiles import FAULT, Program
from mlmc_pkg.models.sde.trial import trial_scales, with_equilibria
from mlmc_pkg.models.tables import Named, named_formulas, require_finite
from mlmc_pkg.models.times import Times, check_times, steps_between, timed_outputs
from mlmc_pkg.numerics.compiled import Array
from mlmc_pkg.numerics.formulas import NumberOrFormula, symbol
from mlmc_pkg.numerics.randomness.inputs import RandomInput
from mlmc_pkg.numerics.randomness.stream import Stream, block_stream
from mlmc_pkg.validation import Positive, normal_name


class SDE(Equation):
    """Any stochastic differential equation, given as formulas."""

    start: dict[str, NumberOrFormula] = pydantic.Field(min_length=1)  # type: ignore[assignment]
    """The name of each state, and its value at time 0: a number, or a formula of constants and random inputs."""
    random: dict[str, RandomInput] = pydantic.Field(default_factory=dict)
    """Drawn once per path, and used like constants."""
    horizon: Positive | Literal["stationary"] = 1.0
    """The time at which the outputs are taken, or `stationary` for the invariant law."""
    times: Times | None = None
    """Rising times of output, for a time course: a list, or a range."""
    output: Named | None = None
    """One formula, a list or a mapping, which may use running_max(...) and running_min(...). By default, the states."""
    scheme: Literal["auto", "explicit", "euler", "milstein", "antithetic", "adaptive", "implicit"] = "auto"
    """`auto` picks the best that applies, and `explicit` the best but `implicit`."""
    refinement: int = pydantic.Field(2, ge=2, le=16)
    """Each level takes this many times the steps of the one before."""
    relaxation_time: Positive | None = None
    """For `stationary`: the time in which the start is forgotten by a factor e. By default it is measured."""
    hurst: float = pydantic.Field(0.5, gt=0, lt=1)
    """Away from 0.5, the motions are fractional, with variance t^(2 hurst)."""
    jumps: Jumps | None = None
    """A Levy process that drives the states too: its `density`, `coefficient` and what is `compensated`."""

    lanes: ClassVar[int] = 64

    @pydantic.model_validator(mode="before")
    @classmethod
    def _may_have_no_diffusion(cls, given: Any) -> Any:
        keys = {normal_name(key): x for key, x in given.items()} if isinstance(given, Mapping) else {}
        if (
            "diffusion" not in keys
            and (keys.get("jumps") or keys.get("random"))
            and isinstance(keys.get("start"), Mapping)
        ):
            return {**given, "diffusion": {name: [0] for name in keys["start"]}}
        return given

    @pydantic.model_validator(mode="after")
    def _parts_fit(self) -> "SDE":
        if self.horizon == "stationary":
            for where, formula in (self._coefficients | self._results).items():
                if formula.has(symbol("t")):
                    raise ValueError(f"{where}: a stationary law has no time; remove `t` or set a `horizon`")
            if self.scheme == "implicit" and not self.stepper.probe.span:
                raise ValueError("implicit steps need a time scale, and the drift shows none; give `relaxation_time`")
            if self.times or self._extremes.rows or not self.stepper.brownian:
                raise ValueError("`times`, running extremes, `hurst` and `jumps` need a time as `horizon`; give one")
        elif self.relaxation_time:
            raise ValueError("`relaxation_time` is for `horizon: stationary`; remove it")
        elif self.times:
            check_times(self._stops, self.horizon if "horizon" in self.model_fields_set else None)
            object.__setattr__(self, "horizon", self.times[-1])
        self._check_noise()
        if self._end and self._first_steps > MOST_STEPS:
            raise ValueError(
                f"the equation is too stiff; shorten `horizon`, or rescale it. {self._why_explicit()}".strip()
            )
        if self.scheme == "milstein" and self.hurst == 0.5 and not self._nominal_stepper.commutes:
            raise ValueError("scheme: milstein needs Levy areas here, as the noise is not commutative; use antithetic")
        return self

    def _check_noise(self) -> None:
        if not self.stepper.brownian and self.scheme not in ("auto", "explicit", "euler", "milstein"):
            raise ValueError(f"scheme: {self.scheme} is for Brownian noise, with no `hurst` or `jumps`; remove it")
        if self.hurst < 0.5 and any(map(self.system.slopes, self.system.noises)):
            raise ValueError(
                "with `hurst` below 0.5, no step converges if `diffusion` depends on the states; change either"
            )
        if self.hurst > 0.5 and self.scheme == "euler" and any(map(self.system.slopes, self.system.noises)):
            raise ValueError("scheme: euler hardly converges if fractional noise depends on the states; remove it")
        if self.hurst != 0.5 and self._extremes.rows:
            raise ValueError("output: running extremes of fractional noise are not supported; remove them or `hurst`")
        _ = self._measure

    def numbers(self) -> dict[str, float]:
        return self.constants | {FADE.name: 1 / self._end if self._end else 0.0}

    def jump_coefficients(self) -> dict[str, str]:
        if not self.jumps:
            return {}
        if not self.jumps.coefficient and len(self.start) > 1:
            raise ValueError("jumps: give a `coefficient` for each state that jumps, as in {x: 1}")
        self.check_states(self.jumps.coefficient, "jumps.coefficient")
        return self.jumps.coefficient or dict.fromkeys(self.start, "1")

    @functools.cached_property
    def _measure(self) -> Measure | None:
        return Measure(self.jumps, self.constants) if self.jumps else None

    @functools.cached_property
    def _named(self) -> dict[str, tuple[str, str]]:
        return named_formulas(list(self.start) if self.output is None else self.output)

    @functools.cached_property
    def _extremes(self) -> Extremes:
        return Extremes()

    @functools.cached_property
    def _results(self) -> dict[str, sympy.Expr]:
        return {where: self.parsed(text, where, self._extremes.calls) for where, text in self._named.values()}

    @property
    def _end(self) -> float:
        """The time that formulas see at the end."""
        return 0.0 if isinstance(self.horizon, str) else self.times[-1] if self.times else self.horizon

    @functools.cached_property
    def _stops(self) -> Array:
        return np.array(self.times or [self._end])

    @functools.cached_property
    def scales(self) -> Scales:
        jump_deviation = math.sqrt(self._measure.second.sum()) if self._measure else 0.0
        return trial_scales(self.nominal_system, self._end or self.relaxation_time or 0.0, self.hurst, jump_deviation)

    @functools.cached_property
    def _nominal_stepper(self) -> Scheme:
        """Whoever gives the `steps` of `auto` means explicit ones."""
        asked, system = "explicit" if self.scheme == "auto" and self.steps else self.scheme, self.nominal_system
        return Scheme(asked, system, self._results, self._extremes, self._end, self.relaxation_time, self.hurst)

    @functools.cached_property
    def stepper(self) -> Scheme:
        nominal = self._nominal_stepper
        if not nominal.system.needs_scales:
            return nominal
        own = replace(nominal, system=nominal.system.scaled(self.scales))
        return nominal if confirms(own, nominal, bool(self.steps)) else own

    @property
    def system(self) -> System:
        return self.stepper.system

    def identity(self) -> Any:
        """Explicit steps have the key that `auto` has wherever it takes them."""
        version, parameters = super().identity()
        chosen = "implicit, by auto" if self.scheme == "auto" and self.stepper.name == "implicit" else self.scheme
        return [version, parameters | {"scheme": "auto" if chosen == "explicit" else chosen} | self._revisions()]

    def _revisions(self) -> dict[str, Any]:
        """The choices in which the equation's own scales overrule the nominal ones."""
        revisions: dict[str, Any] = {}
        if self.system.scales:
            revisions["own scales"] = self.stepper.name
        if self._measure and self._measure.largest != LARGEST:
            revisions["largest jump"] = self._measure.largest
        if not self._end and not self.relaxation_time:
            # Where the nominal scales suit, the key is known without compiling a kernel.
            suits = nominal_suits(self.system.typical_start, *self._stationary_scales)
            with contextlib.suppress(SampleError):  # `prepare` reports it
                if (self.system.scales or not suits) and self._relaxation[0].revised:
                    revisions["measured relaxation_time"] = str(self._relaxation[0].time)
        return revisions

    def _why_explicit(self) -> str:
        stiff = self.stepper.stiff and self.stepper.flaw
        return f"It is not given implicit steps, as {self.stepper.flaw}." if stiff else ""

    def remarks(self) -> Remarks:
        return Remarks([f"The equation is stiff, and so dear. {why}"] if (why := self._why_explicit()) else [])

    @functools.cached_property
    def _jitter(self) -> bool:
        return self.system.varies_quickly(*self.stepper.extremes.rows)

    @functools.cached_property
    def _stationary_scales(self) -> Scales:
        system = self.nominal_system
        return with_equilibria(system, self.scales) if system.needs_scales else self.scales

    @functools.cached_property
    def _relaxation(self) -> tuple[Relaxation, Array]:
        """The measured relaxation time, and the last sound column of any path that broke down on the way."""
        program = self._started(PAIRS, block_stream(0, Level.step(0), 1))
        scales, wreck = self._stationary_scales, np.zeros_like(program.start)

        def measure(scatter: Scatter, longest: float = math.inf) -> float:
            return relaxation_time(program, scatter, wreck)  # the kernel is quick, so it need not give up early

        if self.system.scales:
            return Relaxation(measure(Scatter.own(scales)), revised=True), wreck
        return confirmed_relaxation(self.system.typical_start, scales, measure), wreck

    @functools.cached_property
    def _span(self) -> float:
        """The horizon, or the relaxation time that stationary horizons are multiples of."""
        if span := self._end or self.relaxation_time:
            return span
        relaxation, wreck = self._relaxation
        if relaxation.time < math.inf:
            return relaxation.time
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
        steps = self.steps or self.stepper.first_steps(self._span)
        grid = fractional.common_grid(self._stops) if self.hurst != 0.5 else 1
        return -(-steps // grid) * grid

    def _spans(self, level: int) -> int:
        """The relaxation times that a stationary path runs for. Two more per halving cut the start's effect by e**2."""
        return 3 + round(2 * math.log2(self.refinement)) * level

    def _steps(self, level: int, first_steps: int) -> np.ndarray:
        """Up to each stop."""
        coarsest = (
            steps_between(self._stops, first_steps) if self._end else np.array([first_steps * self._spans(level)])
        )
        return coarsest * self.refinement**level

    @functools.cached_property
    def _sources(self) -> tuple[str, str, str, str]:
        layout = self.layout(*(row.name for row in self._extremes.rows.values()))
        return self.stepper.sources(layout, self._first_steps if self._end else 1, self.refinement)

    def _program(self) -> Program:
        return self.program(*self._sources, ledger=[UNSEEN] * len(self._extremes.rows))

    def _started(self, n: int, rng: Stream) -> Program:
        if not self.random:
            return self._program()
        inputs = self.inputs.values(n, rng)
        rows = [
            np.broadcast_to(x, n) for x in (*self.started(inputs).values(), *(inputs[k] for k in self.inputs.names))
        ]
        return self._program()._replace(drawn=require_finite(np.array(rows, float), "start"))

    def prepare(self) -> None:
        _ = self._program(), self._first_steps

    def outputs(self) -> Outputs:
        random = [self.system.random_names(moved) for moved in (False, True)]
        used = {name: {s.name for s in self._results[where].free_symbols} for name, (where, _) in self._named.items()}
        return timed_outputs(
            used, self._stops, bool(self.times), lambda name, t: not used[name] & random[t > 0 or not self._end]
        )

    def resolving_level(self) -> int:
        needed = self.system.forcing_steps(self._end, *self.stepper.extremes.rows) if self._end else 1
        return math.ceil(resolving_level(self._first_steps if self._end else 1, needed) / math.log2(self.refinement))

    def asymptotic_level(self) -> int:
        return self.stepper.levels_to_resolve(self._first_steps, self.refinement) if self.scheme == "implicit" else 0

    def damps(self) -> bool:
        return self.stepper.name == "implicit" and not self.stepper.flaw

    def rates(self) -> Rates:
        return Rates(*(rate and rate * math.log2(self.refinement) for rate in self.stepper.rates()))

    @property
    def _step_cost(self) -> int:
        """In Brownian increments."""
        return len(self.system.noises) * (1 if self.hurst == 0.5 else 4) + 6 * bool(self.jumps)

    def cost(self, level: Level) -> float:
        """The steps of adaptive and stationary paths are counted as they are drawn."""
        steps = self._steps(0, self._first_steps if self._end else self.steps or 2).sum()
        longer = 1 if self._end else self._spans(level.fine) / self._spans(0)
        return float(round(steps * longer) * self.refinement**level.fine * self._step_cost)

    def memory(self, level: Level) -> float:
        tables = 0.0 if self.stepper.brownian else 64.0 * self.cost(level)
        return 64.0 * (len(self._named) * len(self._stops) + len(self.inputs.names)) + tables

    def _grid(self, level: Level) -> stepping.Grid:
        steps, finer = self._steps(level.fine, self._first_steps), self.refinement**level.fine
        h = np.diff(self._stops, prepend=0.0) / np.maximum(steps, 1)
        if not self._end:
            h[:] = self._span / (self._first_steps * finer)
        lead = 0 if self._end else self._first_steps * finer * (self._spans(1) - self._spans(0))
        deviations, ratio = np.sqrt(h) if self.hurst == 0.5 else h**self.hurst, self.refinement
        ratio = 1 if level.coarse == ALONE else ratio
        return stepping.Grid(
            self._stops, steps, h, deviations, ratio, 0.5 / finer, lead, self._jitter, self.stepper.bridged
        )

    def sample(self, level: Level, n: int, rng: Stream) -> Draw:
        program, grid = self._started(n, rng), self._grid(level)
        sides, steps = (
            1 if level.coarse == ALONE else 3 if self.stepper.name == "antithetic" else 2,
            int(grid.steps.sum()),
        )
        out, wreck = np.empty((sides, len(self._named), len(grid.stops), n)), np.zeros(program.start.size)
        if self.hurst == 0.5:
            noise = rng.noise(n, steps, program.motions, uniforms=grid.jitter + grid.bridged * steps)
        else:
            noise = rng.noise(n)._replace(normals=fractional.increments(self.hurst, steps, program.motions, n, rng))
        if self.stepper.name == "adaptive":
            draws = stepping.adaptive(program, grid, noise, out, wreck)
        else:
            lengths = np.repeat(grid.h, grid.steps) if self._measure else grid.h
            jumps = self._measure.increments(lengths, grid.ratio, n, rng) if self._measure else np.empty((0, 0, 0))
            draws = stepping.even(program, grid, noise, jumps, out, wreck)
        if wreck[FAULT]:
            now = {row: g for g, row in self._extremes.rows.items()}
            results = {where: formula.xreplace(now) for where, formula in self._results.items()}
            raise self.breakdown(wreck, results, self.stepper.remedy())
        values: list[Array] = [side[0] if len(side) == 1 else side.T for side in out.reshape(sides, -1, n)]
        fine = [(0.5, values[stepping.FINE]), (0.5, values[stepping.TWIN])] if sides == 3 else values[0]
        return Draw(fine, values[min(stepping.COARSE, sides - 1)], float(draws * self._step_cost))
