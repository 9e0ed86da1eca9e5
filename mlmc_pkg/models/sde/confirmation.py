"""Whether an SDE's own scales confirm the choices that its nominal scales lead to. See `scales`."""

import numpy as np
import sympy

from mlmc_pkg.models.sde.scales import WASTEFUL, nominal_suits
from mlmc_pkg.models.sde.schemes import Scheme
from mlmc_pkg.models.sde.system import PROBED_TRAVELS, System

DRIFT_SLACK, NOISE_SLACK = 2, 16
"""The factors by which a nominal pace may fall short. Too long a step makes the drift unstable, but a root in the
diffusion only inaccurate, which the levels correct."""


def paces_agree(nominal: System, own: System, span: float, finite: bool = True) -> bool:
    """Whether the nominal pace gives stable steps where the paths go, and not far too many at the start.

    `span` is the horizon if that is `finite`, and else the equation's time scale, or 0 if it shows none.
    """
    if not own.has_roots:
        return True
    if span and nominal.stable_steps(span, False) > WASTEFUL * own.stable_steps(span, False):
        return False
    points, slowest = own.scatter(1 / PROBED_TRAVELS, span), 1 / span if finite else 0.0  # no step outlasts a horizon

    def typical(system: System, pace: sympy.Expr) -> float:
        paces = system.at(pace, points)
        return slowest + float(np.median(np.where(np.isfinite(paces), paces, 0.0)))

    needed = max(typical(own, own.drift_pace) / DRIFT_SLACK, typical(own, own.pace) / NOISE_SLACK)
    return typical(nominal, nominal.pace) >= needed


def confirms(own: Scheme, nominal: Scheme, steps_given: bool) -> bool:
    """Whether the nominal scheme is sound. One that is merely more cautious than the other is."""
    span = own.probe.span
    uses_pace = not steps_given or own.name == "adaptive" or not (own.end or own.relaxation_time)
    if uses_pace and not paces_agree(nominal.system, own.system, span, finite=bool(own.end)):
        return False
    if (scales := own.system.scales) and nominal_suits(own.system.typical_start, scales.travel, scales.travel):
        return True
    if "implicit" in (own.name, nominal.name):
        if own.name != nominal.name or not nominal.probe.span:
            return False
        return steps_given or 1 / DRIFT_SLACK <= nominal.first_steps(span) / own.first_steps(span) <= WASTEFUL
    if nominal.asked not in ("auto", "explicit") or not nominal.brownian:
        return True
    return nominal.name in (own.name, "adaptive") or own.name == "milstein"
