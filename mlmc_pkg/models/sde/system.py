"""The mathematics of dX = a(X, t) dt + b(X, t) dW: its steps as formulas, and what probing tells of it."""

import functools
import itertools
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace

import numpy as np
import sympy

from mlmc_pkg.models.resolution import cells_needed
from mlmc_pkg.models.sde.scales import Scales, nominal_scale
from mlmc_pkg.numerics.compiled import Array
from mlmc_pkg.numerics.formulas import derivative, symbol, value
from mlmc_pkg.numerics.formulas.parser import FUNCTIONS, Maximum, Power, Step

H = symbol("@h")
"""The length of a step. No user's name starts with @."""
FADE = symbol("@fade")
"""A constant: 1 / horizon."""
JUMP = symbol("@jump")
"""The increment of the Levy process."""
TINY = sympy.Float(1e-60)
PROBES = 64
PROBED_TRAVELS = 4
"""Points are scattered over this many times the travel of the trial paths, to cover the rarer paths too."""
_abs = FUNCTIONS["abs"][0]

Slopes = dict[tuple[str, str], sympy.Expr]
"""The entries of a Jacobian that are not zero."""


def uses(expressions: Iterable[sympy.Expr], *functions: str) -> bool:
    calls = (call for e in expressions for call in e.atoms(sympy.Function))
    return any(("Step" if isinstance(call, Step) else type(call).__name__) in functions for call in calls)


def is_root(e: sympy.Expr) -> bool:
    """Whether this is a power that may be finite where its slope is not, as sqrt(x) is at 0."""
    return isinstance(e, sympy.Pow | Power) and not e.args[1].is_Integer and not e.args[0].is_positive


def _finite(slope: sympy.Expr) -> sympy.Expr:
    """The slope, but finite at the zeros of its roots."""
    return slope.replace(is_root, lambda root: Power(root.args[0] + TINY, root.args[1]))


def _square_rate(slopes: Slopes) -> sympy.Expr:
    """The trace of |J|^2, which gauges the eigenvalues of a Jacobian J whatever the states' units."""
    return sympy.Add(*(_abs(slope * slopes[k, i]) for (i, k), slope in slopes.items() if (k, i) in slopes))


@dataclass(frozen=True)
class System:
    start: Mapping[str, Array | float]  # PROBES values where it is random
    constants: Mapping[str, float]
    drift: Mapping[str, sympy.Expr]
    noises: list[Mapping[str, sympy.Expr]]  # the columns of b
    random: Mapping[str, Array]  # PROBES values of each random constant, of which the first is typical
    jumps: Mapping[str, sympy.Expr]
    scales: Scales | None = None  # the states' own; without them the nominal scales are used

    def scaled(self, scales: Scales) -> "System":
        """Return the system with its own scales. They are constants, so that changing them compiles nothing."""
        numbers = {f"@origin {i}": x for i, x in zip(self.start, self.typical_start.tolist())}
        numbers |= {f"@travel {i}": x for i, x in zip(self.start, scales.travel.tolist())}
        return replace(self, scales=scales, constants={**self.constants, **(numbers if self.has_roots else {})})

    @property
    def typical_start(self) -> Array:
        return np.array([np.ravel(x)[0] for x in self.start.values()], float)

    @property
    def has_roots(self) -> bool:
        return any(map(self.under_roots, self.coefficients))

    @property
    def needs_scales(self) -> bool:
        """Whether probing depends on where it is done. It does not for a linear equation that must commute."""
        noises = [self.slopes(b) for b in self.noises]
        slopes = [slope for field in (self.slopes(self.drift), *noises) for slope in field.values()]
        return any(map(self.states_in, slopes)) or (len(noises) > 1 and any(noises))

    @property
    def increments(self) -> list[sympy.Symbol]:
        return [symbol(f"@w{k}") for k in range(len(self.noises))]

    @property
    def coefficients(self) -> list[sympy.Expr]:
        return [e for field in (self.drift, *self.noises, self.jumps) for e in field.values()]

    def under_roots(self, e: sympy.Expr) -> set[str]:
        roots = filter(is_root, e.atoms(sympy.Pow, Power))
        return {name for root in roots for name in self.states_in(root.args[0])}

    def states_in(self, e: sympy.Expr) -> list[str]:
        names = {s.name for s in e.free_symbols}
        return [name for name in self.start if name in names]

    def slopes(self, field: Mapping[str, sympy.Expr]) -> Slopes:
        return {(i, k): derivative(e, k) for i, e in field.items() for k in self.states_in(e)}

    def noise_size(self, name: str) -> sympy.Expr:
        """The variance per unit time of one state."""
        return sympy.Add(*(b[name] ** 2 for b in self.noises))

    def step(self, milstein: bool, ito: bool = True) -> dict[str, sympy.Expr]:
        """The next states. Milstein's term, without Levy areas, is for state i the sum over
        motions j and states k of (db_ij / dx_k) (dW_j (b dW)_k - h b_kj) / 2. The part in h is Ito's.
        """
        motions = list(zip(self.noises, self.increments))
        kicks = {i: sympy.Add(*(b[i] * dw for b, dw in motions)) for i in self.start}
        terms = {i: [self.drift[i] * H, kicks[i], self.jumps.get(i, 0) * JUMP] for i in self.start}
        h = H if ito else 0
        for b, dw in motions if milstein else []:
            for (i, k), slope in self.slopes(b).items():
                tamed = self._tamed(slope, i, k) if k in self.under_roots(b[i]) else slope
                alone = kicks[k] == b[k] * dw  # then the same sum takes fewer operations
                terms[i].append(tamed * (b[k] * (dw**2 - h) if alone else dw * kicks[k] - h * b[k]) / 2)
        return {i: sympy.Add(symbol(i), *terms[i]) for i in self.start}

    def _tamed(self, slope: sympy.Expr, i: str, k: str) -> sympy.Expr:
        """Near the zero of a root Taylor's series fails, so Milstein's term fades where it would outgrow
        Euler's. Elsewhere it changes by O(h). It has mean zero either way, so the limit is the same.
        """
        finite, size = _finite(slope), self.noise_size(i)
        return finite * size / (size + Power(finite, 2) * self.noise_size(k) * H + TINY)

    def _tempered(self, field: Mapping[str, sympy.Expr]) -> Slopes:
        """A root's slope is infinite where nothing is unstable, so a secant stands in for it."""
        return {
            (i, k): self._secant(field[i], slope, k) if k in self.under_roots(field[i]) else slope
            for (i, k), slope in self.slopes(field).items()
        }

    def _secant(self, e: sympy.Expr, slope: sympy.Expr, k: str) -> sympy.Expr:
        """Return a bounded stand-in for `slope`, the derivative of `e` with respect to state k.

        Under the nominal scales it is a secant. Under the states' own scales it is the slope itself, limited to the
        secant over that state's travel.
        """
        if not self.scales:
            return e / (1 + _abs(symbol(k)))
        limit = _abs(e) / (symbol(f"@travel {k}") + _abs(symbol(k) - symbol(f"@origin {k}")))
        return Maximum(-limit, -Maximum(-_finite(slope), -limit))

    @functools.cached_property
    def drift_pace(self) -> sympy.Expr:
        return sympy.sqrt(_square_rate(self._tempered(self.drift)))

    @functools.cached_property
    def noise_pace(self) -> sympy.Expr:
        return sympy.Add(*(_square_rate(self._tempered(b)) for b in self.noises))

    @functools.cached_property
    def pace(self) -> sympy.Expr:
        """How fast nearby paths part or meet. An explicit step is stable if it is shorter than 1 / pace.

        A step h feeds an oscillation at the rate h omega^2 / 2, which must lose to the damping or to 1 / T.
        """
        slopes, terms = self._tempered(self.drift), [self.noise_pace]
        for i, k in itertools.combinations(self.start, 2):
            if (i, k) in slopes and (k, i) in slopes:
                omega2 = Maximum(-slopes[i, k] * slopes[k, i], 0)
                damping = _abs(slopes.get((i, i), 0) + slopes.get((k, k), 0)) / 2
                terms.append(omega2 / (damping + FADE + sympy.sqrt(omega2) / 64 + TINY))
        return sympy.Add(self.drift_pace, *terms)

    def at(self, e: sympy.Expr, point: Mapping[str, Array | float]) -> Array:
        """The value at time 0 and the start, except as `point` says otherwise."""
        return value(e, {"t": 0.0, **self.start, **self.constants, **self.random, **point})

    def scatter(self, reach: float, span: float) -> dict[str, Array]:
        """Fixed points at about `reach` times each state's scale from the start, at times up to `span`."""
        rng = np.random.default_rng(0)
        sizes = PROBED_TRAVELS * self.scales.travel if self.scales else map(nominal_scale, self.start.values())
        points = {i: x + reach * size * rng.standard_normal(PROBES) for (i, x), size in zip(self.start.items(), sizes)}
        return points | {"t": span * rng.random(PROBES)}

    def commutes(self, span: float) -> bool:
        """Whether Levy areas drop out, as judged at points near and far. An error costs only speed."""
        slopes = [self.slopes(b) for b in self.noises]
        for reach in (0.03, 1.0) if len(slopes) > 1 and any(slopes) else ():
            points = self.scatter(reach, span)
            b = np.array([[self.at(noise[i], points) for i in self.start] for noise in self.noises])
            along = np.zeros((len(b), *b.shape))  # [j, l, i]: the slope of b_ij in the direction of b_l
            index = {name: k for k, name in enumerate(self.start)}
            with np.errstate(all="ignore"):
                for j, jacobian in enumerate(slopes):
                    for (i, k), slope in jacobian.items():
                        along[j, :, index[i]] += self.at(slope, points) * b[:, index[k]]
                if (abs(along - along.swapaxes(0, 1)) > 1e-9 * abs(along).max(axis=(0, 1))).any():
                    return False
        return True

    def is_superlinear(self, span: float) -> bool:
        """Whether the drift steepens without bound, so that no fixed step is stable everywhere."""
        near, far = (self.at(self.drift_pace, self.scatter(reach, span)) for reach in (1e2, 1e8))
        near, far = near[~np.isnan(near)].max(initial=0), far[~np.isnan(far)].max(initial=0)
        return bool(far > 10 * near or far == np.inf)

    def paces_differ(self, span: float) -> bool:
        """Whether some values of the random inputs need far shorter steps than typical ones do."""
        paces = np.ravel(self.at(self.pace, {}))
        return bool(np.nanmax(paces, initial=0) > max(4 * paces[0], 2 / span))

    def stable_steps(self, span: float, adaptive: bool) -> int:
        """The fewest steps, a power of 2, that are shorter than 1 / pace wherever one step's noise leads.

        Adaptive steps follow the pace itself, and need only be short enough not to leap over its changes.
        """
        times = {"t": self.scatter(0, span)["t"]}
        z = np.random.default_rng(1).standard_normal((len(self.noises), PROBES))
        kicks = {i: sum(self.at(b[i], times) * dw for b, dw in zip(self.noises, z)) for i in self.start}
        for doublings in itertools.count():
            h = span / 2**doublings
            with np.errstate(all="ignore"):
                paces = self.at(self.pace, times | {i: x + h**0.5 * kicks[i] for i, x in self.start.items()})
                paces = abs(paces - self.at(self.pace, times)) if adaptive else paces
            total = PROBES * np.nanmax(paces, initial=0) if self.random and not adaptive else np.nansum(paces)
            if doublings == 40 or h * total <= 1.01 * PROBES:
                break
        return 2**doublings

    def varies_quickly(self, *others: sympy.Expr) -> bool:
        """Whether time enters through a function, such as a pulse or a wave that fixed grids may all miss."""
        calls = (call for e in (*self.coefficients, *others) for call in e.atoms(sympy.Function))
        return any(call.has(symbol("t")) for call in calls)

    def forcing_steps(self, span: float, *others: sympy.Expr) -> int:
        """The steps that resolve how time enters, with the states at their start."""
        some = {name: np.ravel(x)[:16] for name, x in {**self.start, **self.constants, **self.random}.items()}
        return cells_needed([*self.coefficients, *others], "t", (0, span), some, 2**14)

    def random_names(self, moved: bool) -> set[str]:
        """The inputs and states that are random, at the start or after it."""
        found = {*self.random, *(i for i, x in self.start.items() if np.ndim(x))}
        found |= {i for i in self.start if moved and (self.noise_size(i) != 0 or self.jumps.get(i, 0) != 0)}
        while more := {i for i, a in self.drift.items() if moved and found & {s.name for s in a.free_symbols}} - found:
            found |= more
        return found
