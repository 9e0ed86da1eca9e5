"""The linearly implicit step, which solves (I - h J) dX = the explicit increment, and when it can be trusted.

It is stable on fast decay, however long the step. But it also calms fast growth and oscillation, skips the way on which
fast states settle, and damps their fluctuations (Li, Abdulle and E, 2008). No level shows those faults until one
resolves them.
"""

import functools
import math
from collections.abc import Callable, Iterable, Mapping
from typing import NamedTuple

import numpy as np
import sympy

from mlmc_pkg.models.sde.coefficients import Coefficients, inverse, product
from mlmc_pkg.models.sde.system import PROBES, H, System
from mlmc_pkg.models.sde.tiles import Stages
from mlmc_pkg.models.sde.trial import trial_scales
from mlmc_pkg.numerics.compiled import Array
from mlmc_pkg.numerics.formulas import symbol
from mlmc_pkg.numerics.formulas.parser import Step

FEWEST, TRIAL = 4, 64
"""The fewest steps of level 0, and the most of a trial."""


def implicit_step(system: System, explicit: Mapping[str, sympy.Expr]) -> tuple[dict[str, sympy.Expr], Stages]:
    """The next states, by Gaussian elimination. They are infinite where a mode grows too fast for the step."""
    stages: list[dict[str, sympy.Expr]] = []

    def named(values: Mapping) -> dict:
        names = {key: symbol(f"@stage{len(stages)}.{k}") for k, key in enumerate(values)}
        stages.append({names[key].name: value for key, value in values.items()})
        return names

    states, entries = list(system.start), {key: -H * slope for key, slope in system.slopes(system.drift).items()}
    entries |= {(i, i): 1 + entries.get((i, i), 0) for i in states}
    m = named(entries | {(i, ""): explicit[i] - symbol(i) for i in states})  # the column "" is the right side
    for k, pivot in enumerate(states):
        m |= named({(pivot, pivot): 1 / m[pivot, pivot]})
        later = states[k + 1 :]
        pairs = [(i, j) for i in later for j in [*later, ""] if (i, pivot) in m and (pivot, j) in m]
        m |= named({(i, j): m.get((i, j), 0) - m[i, pivot] * m[pivot, pivot] * m[pivot, j] for i, j in pairs})
    change: dict[str, sympy.Expr] = {}
    for i in reversed(states):
        change |= named({i: m[i, i] * (m[i, ""] - sympy.Add(*(m[i, j] * x for j, x in change.items() if (i, j) in m)))})
    change[states[0]] /= Step(sympy.Mul(*(2 * Step(m[i, i]) - 1 for i in states)))  # the determinant's sign
    return {i: symbol(i) + change[i] for i in states}, stages


class Settled(NamedTuple):
    """Points of paths at which the fast states have settled."""

    x: Array
    t: Array
    between: Array  # a time that is long for the fast modes and short for the slow
    spread: Array  # of each state
    slight: float  # an effect of this share of it, about the inverse of the stiffness, is let pass


class Probe(Coefficients):
    """Tests of an equation's modes at PROBES points, which are the first axis of every array."""

    def __init__(self, system: System, span: float) -> None:
        super().__init__(system)
        self.span = span

    @functools.cached_property
    def _units(self) -> Array:
        """Linear algebra is done with each state in this unit, so that none is lost in the rounding of another."""
        return (self.system.scales or trial_scales(self.system, self.span)).travel

    def scattered(self, reach: float) -> tuple[Array, Array]:
        """A state that starts above zero stays there, as it may be an amount."""
        points = self.system.scatter(reach, self.span)
        x = [np.where(np.asarray(x) > 0, abs(points[name]), points[name]) for name, x in self.system.start.items()]
        return np.array(x).T, points["t"]

    def slowest_time(self) -> float:
        """That of the slowest mode, where it is typical."""
        rate = np.median(abs(np.linalg.eigvals(self.jacobian(*self.scattered(1.0))).real).min(axis=1))
        return float(f"{1 / rate:.1g}") if rate > 1e-100 else 0.0

    def steps(self, reach: float) -> int:
        """The fewest, a power of 2, that follow the growth and the lasting oscillation of modes, and the noise."""
        x, t = self.scattered(reach)
        modes = self.span * np.linalg.eigvals(self.jacobian(x, t))
        turning = np.where(abs(modes.imag) > 3 * abs(modes.real), modes.imag**2 / (abs(modes.real) + 1), 0.0)
        noise = self.span * self.values(dict.fromkeys(self.names, self.system.noise_pace), x, t).mean()
        return 2 ** math.ceil(math.log2(min(max(FEWEST, 2 * modes.real.max(), turning.max(), noise), 2.0**40)))

    def _resolvent(self, x: Array, t: Array, time: Array | float) -> Array:
        """(I / time - J)^-1: what a force has done after about that time."""
        return inverse(self.eye / np.reshape(time, (-1, 1, 1)) - self.jacobian(x, t), self._units)

    def _visited(self, steps: int) -> tuple[Array, Array]:
        """Points of implicit paths, at times spread over the first steps."""
        (x, _), t, h = self.scattered(0.0), np.zeros(PROBES), self.span / steps
        rng = np.random.default_rng(0)
        for step in range(min(steps, TRIAL)):
            going = np.arange(PROBES) % min(steps, TRIAL) >= step
            kick = product(self.noise(x, t), rng.standard_normal((PROBES, len(self.system.noises)))) / math.sqrt(h)
            x = x + going[:, None] * product(self._resolvent(x, t, h), self.drift(x, t) + kick)
            t = t + going * h
        return x, t

    @functools.cached_property
    def _settled(self) -> Settled:
        x, t = self._visited(max(self.steps(0.03), 16))
        stiffness = np.maximum(self.span * abs(np.linalg.eigvals(self.jacobian(x, t))).max(axis=1), 1.0)
        between = self.span / np.sqrt(stiffness)
        for _ in range(4):
            x = x + product(self._resolvent(x, t, between), self.drift(x, t))
        spread = x.std(axis=0) + 1e-9 * abs(x).max(axis=0) + 1e-100
        return Settled(x, t, between, spread, max(4 / np.median(stiffness), 1e-5))

    def skips(self, watched: Iterable[sympy.Expr]) -> bool:
        """Whether the fast states, on their way from the start, leave more of a mark than a linearised step does.

        That way is taken as the linearised one, with a probe at each of a geometric series of times.
        """
        x, _, between, spread, slight = self._settled
        (start, _), t = self.scattered(0.0), np.zeros(PROBES)
        force, slopes, end = self.drift(start, t), self.jacobian(start, t), np.median(between)
        times = np.geomspace(0.01 * end**2 / self.span, end, PROBES)
        way, last = (start + product(self._resolvent(start, t, time), force) for time in (times, end))

        def beyond_linear(y: Array) -> Array:
            excess = self.drift(y, t) - force - product(slopes, y - start)
            return np.where(abs(excess) > 1e-12 * (abs(force) + product(abs(slopes), abs(y) + abs(start))), excess, 0.0)

        impulses = (beyond_linear(way) - beyond_linear(last)) * np.diff(times, prepend=0.0)[:, None]
        mark = abs(product(self._resolvent(last, t, self.span), impulses)).sum(axis=0) / self.span
        for g in watched:
            on_way, *ends, later = (
                self.values(dict.fromkeys(self.names, g), y, t)[:, 0] for y in (way, start, last, x)
            )
            if (on_way - np.maximum(*ends)).max() > math.sqrt(slight) * (later.std() + np.ptp(ends, axis=0).max()):
                return True
        return not (mark <= 8 * slight * (spread + abs(x - start).mean(axis=0))).all()

    def damps(self, results: Mapping[str, sympy.Expr]) -> str:
        """What depends on the fluctuations of the fast states, if anything. They are taken as normal."""
        from scipy.linalg import solve_continuous_lyapunov

        x, t, between, spread, slight = self._settled
        b, time = self.noise(x, t), between[:, None, None]
        units = self._units[:, None]
        fast = (b - self._resolvent(x, t, between) @ b / time) / units
        decay = (self.jacobian(x, t) - self.eye / time) * units.T / units
        covariances = np.array([*map(solve_continuous_lyapunov, decay, -fast @ fast.mT)]) * units * units.T
        sizes = np.sqrt(abs(covariances.diagonal(0, 1, 2))) + 1e-150
        shares, directions = np.linalg.eigh(covariances / sizes[:, None] / sizes[..., None])
        kicks = (sizes[..., None] * directions * np.sqrt(shares.clip(0))[:, None]).transpose(2, 0, 1)

        def gain(f: Callable[[Array], Array]) -> Array:
            """Of the mean of f, less any rounding."""
            sides = np.array([[f(x + 2 * kick), f(x - 2 * kick)] for kick in kicks])
            total = (sides - f(x)).sum(axis=(0, 1))
            return np.where(abs(total) > 1e-12 * abs(sides).sum(axis=(0, 1)), total / 8, 0.0)

        response = self._resolvent(x, t, self.span)
        shift = product(response, gain(lambda y: self.drift(y, t)))
        blur = (response @ gain(lambda y: self.noise(y, t) @ self.noise(y, t).mT) @ response.mT).diagonal(0, 1, 2)
        effects = {"drift": abs(shift) / spread, "diffusion": abs(blur) / self.span / spread**2}
        for where, formula in results.items():
            effects[where] = (sizes / spread) ** 2 / 4 * np.isin(self.names, self.system.states_in(formula))
        return next((where for where, effect in effects.items() if not effect.mean(axis=0).max() <= slight), "")
