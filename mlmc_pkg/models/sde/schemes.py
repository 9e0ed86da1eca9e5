"""Which scheme steps an SDE, how finely on level 0, and its formulas for the kernels."""

import functools
import math
from collections.abc import Mapping
from dataclasses import dataclass

import sympy

from mlmc_pkg.models.base import Rates
from mlmc_pkg.models.sde.extremes import RAYLEIGH, Extremes, part
from mlmc_pkg.models.sde.stiffness import Probe, implicit_step
from mlmc_pkg.models.sde.system import JUMP, System, uses
from mlmc_pkg.models.sde.tiles import SCALAR, Layout
from mlmc_pkg.numerics.formulas import symbol
from mlmc_pkg.numerics.formulas.parser import Step

STIFF, WORTHWHILE = 4096, 64
"""`auto` goes implicit beyond so many explicit steps on level 0, if that takes this many times fewer."""


@dataclass
class Scheme:
    asked: str
    system: System
    results: Mapping[str, sympy.Expr]
    extremes: Extremes
    end: float  # the time that formulas see at the end; 0 for the invariant law
    relaxation_time: float | None
    hurst: float

    @property
    def brownian(self) -> bool:
        return self.hurst == 0.5 and not self.system.jumps

    @functools.cached_property
    def commutes(self) -> bool:
        return self.system.commutes(self.end)

    @functools.cached_property
    def superlinear(self) -> bool:
        return self.system.is_superlinear(self.end)

    @functools.cached_property
    def probe(self) -> Probe:
        return Probe(self.system, self.end or self.relaxation_time or Probe(self.system, 0.0).slowest_time())

    @functools.cached_property
    def explicit_steps(self) -> int:
        return self.system.stable_steps(self.probe.span, False)

    @functools.cached_property
    def flaw(self) -> str:
        """Why implicit steps would converge to something else until they are as short as explicit ones."""
        if self.probe.steps(1.0) * WORTHWHILE > self.explicit_steps and self.asked == "auto":
            return "the equation also grows, oscillates or is shaken quickly"
        if self.probe.skips(self.extremes.rows):
            return "it matters how the fast states settle from their `start`, which those would skip"
        where = self.probe.damps(self.results)
        return f"`{where}` depends on the fluctuations of the fast states, which those would damp" * bool(where)

    @property
    def stiff(self) -> bool:
        return self.asked == "auto" and self.brownian and self.explicit_steps > STIFF

    @functools.cached_property
    def name(self) -> str:
        if self.asked not in ("auto", "explicit"):
            return self.asked
        if not self.brownian:
            return "milstein"
        if self.stiff and not self.flaw:
            return "implicit"
        if self.superlinear or (self.system.random and self.system.paces_differ(self.probe.span or 1e-9)):
            return "adaptive"
        return "milstein" if self.commutes else "antithetic"

    @property
    def bridged(self) -> bool:
        return len(self.extremes.rows) == 1 and self.name != "adaptive" and self.brownian

    def first_steps(self, span: float) -> int:
        if self.name == "implicit":
            return Probe(self.system, span).steps(1.0 if self.asked == "auto" else 0.03)
        return self.system.stable_steps(span, self.name == "adaptive")

    def rates(self) -> Rates:
        """Per halving, and only for smooth coefficients. A stationary bias has two parts that may cancel."""
        results = self.results.values()
        rough = uses(self.system.coefficients, "Step") or self.system.has_roots
        if rough or self.extremes.rows or self.name == "implicit" or not self.brownian:
            return Rates()
        additive = not any(map(self.system.slopes, self.system.noises))
        beta = 2.0 if additive or (self.commutes and self.name != "euler") else 1.0
        if beta == 1.0 and self.name == "antithetic" and not uses(results, "Step"):
            beta = 1.5 if uses(results, "Maximum", "abs", "Abs") else 2.0
        return Rates(1.0 if self.end else None, beta / 2 if uses(results, "Step") else beta)

    def sources(self, layout: Layout, first_steps: int, refinement: int) -> tuple[str, str, str, str]:
        """Of the step, the outputs, the pace and any other step for the coarse path. The third may be empty too."""
        system, name = self.system, self.name
        milstein = self.hurst > 0.5 or name == "antithetic" or (name != "euler" and self.commutes)
        moved = system.step(milstein, ito=self.hurst == 0.5)
        moved, stages = implicit_step(system, moved) if name == "implicit" else (moved, [])
        drive = [*map(symbol, layout.drive), *[JUMP] * bool(system.jumps), *[RAYLEIGH] * self.bridged]

        def mover(parts: int) -> str:
            rows = drive + [part(row, k) for k in range(parts * (parts > 1)) for row in drive]
            kept = self.extremes.bridged(system, moved, parts) if self.bridged else self.extremes.shifted(system, moved)
            return layout._replace(drive=[row.name for row in rows]).mover(moved | kept, name != "adaptive", stages)

        results = [e.xreplace({symbol("t"): SCALAR}) for e in self.results.values()]
        if self.superlinear and name not in ("adaptive", "implicit") and self.end:
            # Few steps leave a runaway path short of overflow. This extra result is infinite for one.
            results.append(1 / Step(1e4 - system.drift_pace * (self.end / first_steps)))
        pace = sympy.Float(self.first_steps(self.probe.span) / self.probe.span) if name == "implicit" else system.pace
        paced = layout.reader([pace]) if name == "adaptive" or not self.end else ""
        return mover(1), layout.reader(results), paced, mover(refinement) if self.bridged else ""

    def levels_to_resolve(self, first_steps: int, refinement: int) -> int:
        """Those that implicit steps need before their bias shows."""
        if self.asked != "implicit" or not self.flaw:
            return 0
        return max(math.ceil(math.log(self.explicit_steps / first_steps, refinement)), 0)

    def remedy(self) -> str:
        if self.name == "adaptive":
            return "Adaptive steps cannot follow it, so the solution seems to explode; check the formulas."
        if self.name == "implicit":
            return "The equation grows there, too fast for an implicit step. Raise `steps`, or use `scheme: adaptive`."
        cause = "The drift grows faster than linearly" if self.superlinear else "The equation is stiff or grows"
        remedy = "Use `scheme: adaptive`, or raise `steps`" if self.brownian else "Raise `steps`"
        return f"{cause}, and fixed steps are unstable there. {remedy}."
