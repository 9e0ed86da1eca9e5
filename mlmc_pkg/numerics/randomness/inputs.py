"""Random inputs that a config names, such as `{distribution: lognorm, s: 0.5}`."""

import functools
import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pydantic

from mlmc_pkg.errors import suggestion
from mlmc_pkg.numerics.compiled import Array
from mlmc_pkg.numerics.randomness.stream import Stream
from mlmc_pkg.validation import Schema, normal_name

_NORMAL_FAMILY = {"norm": [], "lognorm": ["s"]}  # drawn without scipy.stats, which is slow to import


class RandomInput(Schema):
    """A `scipy.stats` distribution. In a config its arguments stand beside its name."""

    distribution: str
    arguments: dict[str, float]

    @pydantic.model_validator(mode="before")
    @classmethod
    def _match_names(cls, given: Any) -> Any:
        if not isinstance(given, Mapping):
            raise ValueError("write a random input as {distribution: norm, loc: 0, scale: 1}")
        arguments = {str(key).strip(): value for key, value in given.items()}
        keys = [key for key in arguments if key.lower() == "distribution"]
        if len(keys) != 1:
            raise ValueError("give one `distribution`: a name from scipy.stats, such as norm or uniform")
        name = normal_name(arguments.pop(keys[0]))
        shapes, defaults = _signature(name)
        valid = shapes + list(defaults)
        by_lower = {key.lower(): key for key in valid}
        arguments = {k if k in valid else by_lower.get(k.lower(), k): v for k, v in arguments.items()}
        for key in arguments:
            if key not in valid:
                raise ValueError(f"{name} has no argument '{key}'; {suggestion(key, valid)}")
        if missing := [key for key in shapes if key not in arguments]:
            raise ValueError(f"{name} needs the argument '{missing[0]}'; add it")
        return {"distribution": name, "arguments": dict(sorted((defaults | arguments).items()))}

    @pydantic.model_validator(mode="after")
    def _in_range(self) -> "RandomInput":
        if self.distribution in _NORMAL_FAMILY:
            valid = all(value > 0 for key, value in self.arguments.items() if key != "loc")
        else:
            valid = not math.isnan(self._frozen.ppf(0.5))
        if not valid:
            raise ValueError(f"{self.arguments} is out of range; see scipy.stats.{self.distribution}")
        return self

    @functools.cached_property
    def _frozen(self) -> Any:
        import scipy.stats

        return getattr(scipy.stats, self.distribution)(**self.arguments)

    def draw(self, rows: int, n: int, rng: Stream) -> Array:
        """Independent values shaped (rows, n), each from one random number."""
        if self.distribution in _NORMAL_FAMILY:
            z = rng.normals(rows, n)
            standard = z if self.distribution == "norm" else np.exp(self.arguments["s"] * z)
        elif self.distribution == "uniform":
            standard = rng.uniforms(rows, n)
        else:
            return np.ascontiguousarray(self._frozen.ppf(rng.uniforms(rows, n)), dtype=float)
        standard *= self.arguments["scale"]
        standard += self.arguments["loc"]
        return standard


def draw_inputs(inputs: Mapping[str, RandomInput], n: int, rng: Stream) -> dict[str, Array]:
    """n values of each input, in the order of their names, so that their order in a config is free."""
    return {name: inputs[name].draw(1, n, rng)[0] for name in sorted(inputs)}


def _signature(name: str) -> tuple[list[str], dict[str, float]]:
    """A distribution's required arguments, and its optional ones with their defaults."""
    if name in _NORMAL_FAMILY:
        return _NORMAL_FAMILY[name], {"loc": 0.0, "scale": 1.0}
    import scipy.stats

    kinds = scipy.stats.rv_continuous | scipy.stats.rv_discrete
    known = {key: value for key, value in vars(scipy.stats).items() if isinstance(value, kinds)}
    if name not in known:
        raise ValueError(f"scipy.stats has no distribution '{name}'; {suggestion(name, known)}")
    shapes = (known[name].shapes or "").replace(",", " ").split()
    continuous = isinstance(known[name], scipy.stats.rv_continuous)
    return shapes, {"loc": 0.0, "scale": 1.0} if continuous else {"loc": 0.0}
