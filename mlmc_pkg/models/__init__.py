"""The built-in models. Each is imported only when a study names it."""

import importlib
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from mlmc_pkg.models.base import Model

MODELS = {
    "gbm": "finance.gbm:GBM",
    "basket": "finance.basket:Basket",
    "heston": "finance.heston:Heston",
    "merton": "finance.merton:Merton",
    "levy": "finance.levy:Levy",
    "sde": "sde.general:SDE",
    "feynman_kac": "sde.feynman_kac:FeynmanKac",
    "reactions": "reactions.model:Reactions",
    "nested": "nested:Nested",
    "parametric": "parametric:Parametric",
    "darcy": "pde.darcy:Darcy",
    "poisson": "pde.poisson:Poisson",
    "heat": "pde.heat:Heat",
    "credit": "pde.credit:Credit",
    "burgers": "pde.burgers:Burgers",
    "command": "external.command:Command",
    "umbridge": "external.umbridge:UMBridge",
}


def built_in(name: str) -> "type[Model]":
    module, _, attribute = MODELS[name].partition(":")
    return getattr(importlib.import_module(f"{__name__}.{module}"), attribute)
