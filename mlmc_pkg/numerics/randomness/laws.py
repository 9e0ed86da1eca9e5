"""The arguments of a `scipy.stats` distribution: by name, from a frozen one, or from a mean and a deviation."""

import math
from typing import Any

from mlmc_pkg.errors import suggestion

NORMAL_FAMILY = {"norm": [], "lognorm": ["s"]}
"""With their shapes. They are drawn without scipy.stats, which is slow to import."""


def signature(name: str) -> tuple[list[str], dict[str, float]]:
    """A distribution's required arguments, and its optional ones with their defaults."""
    if name in NORMAL_FAMILY:
        return NORMAL_FAMILY[name], {"loc": 0.0, "scale": 1.0}
    import scipy.stats

    kinds = scipy.stats.rv_continuous | scipy.stats.rv_discrete
    known = {key: value for key, value in vars(scipy.stats).items() if isinstance(value, kinds)}
    if name not in known:
        raise ValueError(f"scipy.stats has no distribution '{name}'; {suggestion(name, known)}")
    shapes = (known[name].shapes or "").replace(",", " ").split()
    continuous = isinstance(known[name], scipy.stats.rv_continuous)
    return shapes, {"loc": 0.0, "scale": 1.0} if continuous else {"loc": 0.0}


def is_frozen(given: Any) -> bool:
    return type(given).__module__.startswith("scipy.stats")


def thawed(frozen: Any) -> dict[str, Any]:
    """A frozen distribution as a config would give it."""
    import scipy.stats

    name = getattr(getattr(frozen, "dist", None), "name", "")
    if not hasattr(frozen, "kwds") or type(frozen.dist) is not type(getattr(scipy.stats, name, None)):
        raise ValueError(
            "give a named distribution of one variable with its arguments, such as scipy.stats.norm(1, 0.2); "
            "for several, use `size` and `correlations`"
        )
    shapes, defaults = signature(name)
    return {"distribution": name, **dict(zip([*shapes, *defaults], frozen.args)), **frozen.kwds}


def from_moments(name: str, given: dict[str, Any]) -> dict[str, float]:
    """`mean` and `std` fix `loc` and `scale` if the shapes are given, and else the shapes.

    The result is rounded, so that all machines key their samples alike.
    """
    if not {"mean", "std"} <= given.keys():
        raise ValueError("give `mean` and `std` together")
    if not all(isinstance(x, int | float) and not math.isnan(x) for x in given.values()) or given["std"] <= 0:
        raise ValueError("the arguments should be numbers, and `std` above 0")
    if not math.isfinite(given["mean"] + given["std"]):
        raise ValueError("`mean` and `std` should be finite")
    (shapes, defaults), known = signature(name), dict(given)
    mean, std, missing = known.pop("mean"), known.pop("std"), [key for key in shapes if key not in known]
    if "scale" not in defaults:
        raise ValueError(f"{name} is discrete; give its own arguments in place of `mean` and `std`")
    if name == "beta" and len(missing) == 2:
        return known | _rounded(_beta(mean, std, **(defaults | known)))
    if fixed := [key for key in ("scale", "loc")[: 2 - bool(missing)] if key in known]:
        raise ValueError(f"`mean` and `std` fix `{fixed[0]}`; remove it")
    if len(missing) > 1:
        raise ValueError(f"`mean` and `std` cannot fix all the shapes of {name}; add '{missing[0]}'")
    if missing:
        if (mean := mean - known.get("loc", 0.0)) <= 0:
            raise ValueError(f"the mean of {name} lies above `loc`, which is {known.get('loc', 0):g}; raise it")
        known |= _rounded({missing[0]: _shape(name, missing[0], known, std / mean)})
    centre, spread = _standard_moments(name, known)
    if not math.isfinite(spread):
        raise ValueError(f"this {name} has no finite deviation; give `loc` and `scale`")
    scale = mean / centre if missing else std / spread
    return known | _rounded({"scale": scale} | ({} if missing else {"loc": mean - scale * centre}))


def _rounded(arguments: dict[str, float]) -> dict[str, float]:
    return {key: float(f"{value:.13g}") for key, value in arguments.items()}


def _beta(mean: float, std: float, loc: float, scale: float) -> dict[str, float]:
    share = (mean - loc) / scale if scale > 0 else 0.0
    if (total := share * (1 - share) * (scale / std) ** 2 - 1) <= 0:
        raise ValueError(f"no beta on ({loc:g}, {loc + scale:g}) has this mean and std; set `loc` and `scale`")
    return {"a": share * total, "b": (1 - share) * total}


def _standard_moments(name: str, known: dict[str, float]) -> tuple[float, float]:
    if name in NORMAL_FAMILY:
        square = known.get("s", 0.0) ** 2
        return (math.exp(square / 2), math.exp(square / 2) * math.expm1(square) ** 0.5) if square else (0.0, 1.0)
    import scipy.stats

    mean, variance = getattr(scipy.stats, name).stats(**{k: x for k, x in known.items() if k != "loc"})
    return float(mean), math.sqrt(variance) if variance >= 0 else math.nan


def _shape(name: str, key: str, known: dict[str, float], variation: float) -> float:
    """The shape that gives a positive law this coefficient of variation."""
    if name == "lognorm":
        return math.sqrt(math.log1p(variation**2))
    import scipy.optimize

    def excess(shape: float) -> float:
        centre, spread = _standard_moments(name, known | {key: shape})
        return spread / centre - variation if centre > 0 else math.nan

    shapes = [2 ** (k / 2) for k in range(-12, 48)]
    for low, high in zip(shapes, shapes[1:]):
        if -math.inf < excess(low) * excess(high) <= 0:
            return float(f"{scipy.optimize.brentq(excess, low, high, xtol=1e-300):.9g}")
    raise ValueError(f"no {name} from `loc` has this mean and std; add '{key}'")
