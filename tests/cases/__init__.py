"""The built-in models' test cases. Each module here lists CONTRACTS and REFERENCES for one family."""

import importlib
import pkgutil
from dataclasses import dataclass


@dataclass(frozen=True)
class Contract:
    """A model as the contract suite runs it."""

    name: str
    model: str
    parameters: dict
    pin: float  # the first output's mean fine value on level 1 with seed 0; a change needs a new `version`
    version: int = 1
    levels: tuple[int, int] = (2, 5)  # the first and last level of the range on which rates are fitted
    samples: int = 20_000  # per level
    beta: float | None = None  # the variance rate from theory, per level; None if there is none


@dataclass(frozen=True)
class Reference:
    """A study whose true value is known from elsewhere."""

    name: str
    study: dict
    value: float
    uncertainty: float = 0.0
    seeds: int = 20  # in the calibration study; 0 leaves it out
    estimators: tuple[str, ...] = ("mlmc",)  # those that the calibration study applies


def _collect(name):
    modules = [importlib.import_module(f"{__name__}.{m.name}") for m in pkgutil.iter_modules(__path__)]
    return [case for module in modules for case in getattr(module, name)]


def contracts():
    return _collect("CONTRACTS")


def references():
    return _collect("REFERENCES")
