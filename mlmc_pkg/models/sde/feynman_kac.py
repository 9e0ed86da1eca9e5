"""Stopped diffusions, with the boundary shift of Gobet and Menozzi (2010) and the path splitting of Giles
and Bernal (2018). The mean is E[int_0^tau D(s) source ds + D(tau) boundary], D(s) = exp(-int_0^s potential).
"""

import functools
import math
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np
import pydantic
import sympy

from mlmc_pkg.levels import ALONE, Level
from mlmc_pkg.models.base import Draw, Rates
from mlmc_pkg.models.finance.tracks import OVERSHOOT
from mlmc_pkg.models.resolution import resolving_level
from mlmc_pkg.models.sde import stopping
from mlmc_pkg.models.sde.confirmation import paces_agree
from mlmc_pkg.models.sde.domains import Domain, Point, Wall, least
from mlmc_pkg.models.sde.equation import MOST_STEPS, Equation
from mlmc_pkg.models.sde.scales import Scales
from mlmc_pkg.models.sde.stopping import LEDGER, MARGIN, NODE, Walk
from mlmc_pkg.models.sde.system import FADE, H, System, uses
from mlmc_pkg.models.sde.tiles import FAULT, Program
from mlmc_pkg.models.sde.trial import trial_scales
from mlmc_pkg.numerics.compiled import Array
from mlmc_pkg.numerics.formulas import Formula, symbol
from mlmc_pkg.numerics.formulas.parser import FUNCTIONS, Step
from mlmc_pkg.numerics.randomness.stream import Stream
from mlmc_pkg.validation import Positive

INTEGRAL, DISCOUNT, INSIDE = map(symbol, list(LEDGER)[:3])


class FeynmanKac(Equation):
    """Exit times and other functionals of a diffusion that stops at the boundary of a box or a ball."""

    domain: Domain
    """`box: {x: [lower, upper], ...}` or `ball: {radius: r}`."""
    horizon: Positive = 1.0
    """A path that is still inside stops at this time."""
    source: Formula = "1"
    """Integrated until the path stops."""
    potential: Formula = "0"
    """The rate of discount."""
    boundary: Formula = "0"
    """Paid where and when the path stops, on the boundary or at the horizon."""
    boundary_shift: bool = True
    """Move the boundary inwards by the mean overshoot of a step, for a bias of order h, not sqrt(h)."""
    splitting: bool = True
    """Average over copies of the path that outlives its partner, for a variance of order h, not sqrt(h)."""

    unit_nanoseconds: ClassVar[float] = 6.0
    lanes: ClassVar[int] = 64

    @pydantic.model_validator(mode="after")
    def _starts_inside(self) -> "FeynmanKac":
        self.check_states(self.domain.names(), "domain")
        if min(self._at(wall.distance) for wall in self._walls) <= 0:
            raise ValueError("`start` is on or outside the boundary of `domain`; move it inside")
        for where in ("source", "potential"):
            if not math.isfinite(self._at(self._terms[where])):
                raise ValueError(f"{where}: the formula is undefined or infinite at `start`; change either")
        if self._first_steps > MOST_STEPS:
            raise ValueError("`horizon` is millions of times the time that paths take to leave; shorten it")
        return self

    def numbers(self) -> dict[str, float]:
        return self.constants | self.domain.numbers() | {FADE.name: 1 / self.horizon}

    @functools.cached_property
    def _terms(self) -> dict[str, sympy.Expr]:
        return {key: self.parsed(getattr(self, key), key) for key in ("source", "potential", "boundary")}

    @property
    def _here(self) -> Point:
        return {name: symbol(name) for name in self.start}

    @functools.cached_property
    def _walls(self) -> list[Wall]:
        return self.domain.walls(self._here)

    def _at(self, e: sympy.Expr, point: dict[str, float] | None = None) -> float:
        return float(self.nominal_system.at(e, point or {}))

    def _across(self, wall: Wall) -> sympy.Expr:
        """The variance per unit time of the motion towards a wall."""
        return sympy.Add(*(sum(n * b[k] for k, n in wall.normal.items()) ** 2 for b in self.nominal_system.noises))

    def _time_to_cover(self, way: float, names: list[str]) -> float:
        """The time that the noise or the drift of these states takes over a distance, at their starting values."""
        variance = sum(self._at(self.nominal_system.noise_size(name)) for name in names)
        speed = math.hypot(*(self._at(self.nominal_system.drift[name]) for name in names))
        return min(way * way / (variance + 1e-300), way / (speed + 1e-300))

    @functools.cached_property
    def _crossing_time(self) -> float:
        """The time to get halfway from the domain's middle to its boundary; in an open domain, from the start to it."""
        if rooms := self.domain.rooms(self.start):
            crowding = max(1.0, math.log2(len(rooms)) / 2)  # the first of many states to leave does so early
            time = min(self._time_to_cover(way / 2, names) for names, way in rooms) / crowding
        else:
            time = min(self._time_to_cover(self._at(wall.distance), [*wall.normal]) for wall in self._walls)
            time = max(time, self.horizon / 4096)
        return min(time, self.horizon)

    @functools.cached_property
    def scales(self) -> Scales:
        return trial_scales(self.nominal_system, self._crossing_time)

    def _steps_for(self, system: System) -> int:
        """The steps of level 0 that resolve the domain and the discount, and are stable by this system's pace."""
        if self._crossing_time < self.horizon / MOST_STEPS:
            return 2 * MOST_STEPS
        needed = self.horizon * max(1 / self._crossing_time, abs(self._at(self._terms["potential"])))
        stable = system.stable_steps(self._crossing_time, False) * self.horizon / self._crossing_time
        return math.ceil(min(max(needed, stable), 2 * MOST_STEPS) - 1e-9)

    @functools.cached_property
    def _nominal_steps(self) -> int:
        return self.steps or self._steps_for(self.nominal_system)

    @functools.cached_property
    def _first_steps(self) -> int:
        if self.steps or not self.nominal_system.has_roots:
            return self._nominal_steps
        own = self.nominal_system.scaled(self.scales)
        agree = paces_agree(self.nominal_system, own, self._crossing_time)
        return self._nominal_steps if agree else self._steps_for(own)

    @functools.cached_property
    def _wall_units(self) -> dict[str, float]:
        """The unit of length of each state, for comparing distances to a box's walls. It is empty if none is needed.

        The boundary shift stops a path up to a step's deviation short of its wall. If that is more than all the room
        of another state, a wall of that state would seem nearer, and `boundary` would be taken there.
        """
        paid_on = set(self.nominal_system.states_in(self._terms["boundary"]))
        if self.domain.ball or not self.boundary_shift or not paid_on & set(self.domain.names()):
            return {}
        h, places = self.horizon / self._first_steps, [self.start, *self.domain.outposts(self.start)]
        deviations, gaps = {}, dict[str, float]()
        for wall in self._walls:
            (name,) = wall.normal
            variances = (self._at(self._across(wall), place) for place in places)
            deviations[name] = math.sqrt(h * max(filter(math.isfinite, variances)))
            gaps[name] = min(gaps.get(name, math.inf), self._at(wall.distance))
        lengths = {name: max(gaps[name], deviations[name]) for name in gaps}
        return lengths if max(deviations.values()) > 2 * min(lengths.values()) else {}

    @functools.cached_property
    def system(self) -> System:
        units = {f"@unit {name}": length for name, length in self._wall_units.items()}
        return replace(self.nominal_system, constants={**self.nominal_system.constants, **units})

    def identity(self) -> Any:
        """The choices in which the equation's own scales overrule the nominal ones enter the key."""
        version, parameters = super().identity()
        if self._first_steps != self._nominal_steps:
            parameters["measured steps"] = self._first_steps
        if self._wall_units:
            parameters["walls"] = "in each state's own unit"
        return [version, parameters]

    @functools.cached_property
    def _diffuses_out(self) -> bool:
        """Whether, at each point tried, noise rather than drift carries a step over the boundary."""
        h = self.horizon / self._first_steps
        for point in self.domain.outposts(self.start):
            wall = min(self._walls, key=lambda wall: self._at(wall.distance, point))
            speed = self._at(sum(n * self.system.drift[k] for k, n in wall.normal.items()), point)
            if not self._at(self._across(wall), point) > speed * speed * h / 4:
                return False
        return True

    @functools.cached_property
    def _jitter(self) -> bool:
        """Without noise, exit times on fixed grids form a staircase, whose flats pass for convergence."""
        return not self._diffuses_out or self.system.varies_quickly(*self._terms.values())

    @functools.cached_property
    def _sources(self) -> tuple[str, str]:
        layout, moved = self.layout(*LEDGER), self.system.step(milstein=False)
        shift = OVERSHOOT if self.boundary_shift else 0
        # The diffusion is that of the step's start: beyond the boundary it may be undefined.
        walls = self.domain.walls({name: moved[name] for name in self.start})
        margins = [wall.distance - shift * sympy.sqrt(self._across(wall) * H) for wall in walls]
        decay = FUNCTIONS["exp"][0](-self._terms["potential"] * H) if self._terms["potential"] else 1
        moved[INTEGRAL.name] = INTEGRAL + DISCOUNT * self._terms["source"] * H * (1 + decay) / 2
        moved[DISCOUNT.name] = DISCOUNT * decay
        moved[INSIDE.name] = least(margins)
        return layout.mover(moved), layout.reader([INTEGRAL + DISCOUNT * self._payment(INSIDE)])

    def _payment(self, margin: sympy.Expr | float) -> sympy.Expr:
        """`boundary` where a path stopped: at the nearest point of the boundary, unless it is inside."""
        units = {name: symbol(f"@unit {name}") for name in self._wall_units}
        inside, landing = Step(margin), self.domain.landing(self._here, units)
        end = {x: inside * x + (1 - inside) * landing[name] for name, x in self._here.items()}
        return self._terms["boundary"].xreplace(end)

    def prepare(self) -> None:
        self.program(*self._sources)

    def resolving_level(self) -> int:
        return resolving_level(self._first_steps, self.system.forcing_steps(self.horizon, *self._terms.values()))

    def rates(self) -> Rates:
        """The rates hold once the steps resolve the distance to the boundary, so a start close to it declares none."""

        def variance(wall: Wall) -> float:
            return max(self._at(self.system.noise_size(name)) for name in wall.normal)

        h = self.horizon / self._first_steps
        resolved = all(4 * self._at(wall.distance) ** 2 >= variance(wall) * h for wall in self._walls)
        if not resolved or not self._diffuses_out or uses(self.system.coefficients, "Step"):
            return Rates()
        beta = None if uses([self._terms["boundary"]], "Step") else 1.0 if self.splitting else 0.5
        return Rates(1.0 if self.boundary_shift else 0.5, beta)

    def in_law(self) -> "FeynmanKac":
        return self.model_copy(update={"splitting": False})

    def _lifetime(self, level: Level) -> int:
        """A guess at the steps of a path. With an open side, a few paths last to the horizon."""
        share = min(4 * self._crossing_time / self.horizon, 1)
        share = share if self.domain.rooms(self.start) else math.sqrt(share)
        return math.ceil(self._first_steps * share) << level.fine

    def _copies(self, level: Level) -> int:
        """The survivor lives on for O(sqrt(h)), so 1 / sqrt(h) copies cost as much as the path so far."""
        return round(2 ** (level.fine / 2)) if self.splitting else 1

    def cost(self, level: Level) -> float:
        return float(self._lifetime(level) * len(self.system.noises))

    def memory(self, level: Level) -> float:
        return 8.0 * (len(self.start) + 6) * (6 + self._copies(level))

    def batch(self, level: Level) -> int:
        """Few enough samples for the records of their paths to stay in cache."""
        return min(super().batch(level), 4096)

    def sample(self, level: Level, n: int, rng: Stream) -> Draw:
        program = self.program(*self._sources, ledger=LEDGER.values())
        sides, steps = 1 if level.coarse == ALONE else 2, self._first_steps << level.fine
        noise = rng.noise(n, min(self._lifetime(level), 256), program.motions, uniforms=self._jitter)
        starts = np.tile(program.start, (sides, n if self._jitter else 1, 1))
        if self._jitter:
            stopping.jitter(noise, starts)
        ends = np.empty((sides, n, program.start.size))
        work = stopping.advance(program, Walk(self.horizon, steps, 1, True), noise, starts, ends)
        if sides == 1:
            values = self._settle(program, ends[0])
            return Draw(values, values, float(work * program.motions))

        # Each pair has run until one path stopped. The other goes on alone, with noise of its own.
        out, copies = np.empty((2, n)), self._copies(level)
        for side, paths in enumerate(ends):
            walk = Walk(self.horizon, steps >> side, copies, False)
            running = (paths[:, MARGIN] > 0) & (paths[:, NODE] < walk.steps)
            alive, stopped = np.flatnonzero(running), np.flatnonzero(~running)
            later = np.empty((1, alive.size * copies, program.start.size))
            work += stopping.advance(program, walk, rng.noise(n), paths.take(alive, axis=0)[None], later)
            out[side, stopped] = self._settle(program, paths.take(stopped, axis=0))
            out[side, alive] = self._settle(program, later[0]).reshape(-1, copies).mean(axis=1)
        return Draw(out[0], out[1], float(work * program.motions))

    def _settle(self, program: Program, records: Array) -> Array:
        values, wreck = np.empty(len(records)), np.zeros(program.start.size)
        stopping.settle(program, records, values, wreck)
        if wreck[FAULT]:
            remedy = "Raise `steps`, or bound that state in `domain`; `adaptive` steps are only for `sde`."
            raise self.breakdown(wreck, self._terms | {"boundary": self._payment(wreck[MARGIN])}, remedy)
        return values
