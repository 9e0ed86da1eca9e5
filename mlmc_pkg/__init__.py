"""Multilevel Monte Carlo. The names in `__all__` are the whole public Python interface."""

import importlib
from typing import TYPE_CHECKING, Any

from mlmc_pkg.errors import ConfigError, MLMCError, NotConverged, SampleError
from mlmc_pkg.reporting import accessor as _accessor

if TYPE_CHECKING:
    from mlmc_pkg.driver import estimate
    from mlmc_pkg.models.sampler import sampler

__version__ = "1.0.0.dev0"
__all__ = ["ConfigError", "MLMCError", "NotConverged", "SampleError", "estimate", "sampler"]

_HOMES = {"estimate": "mlmc_pkg.driver", "sampler": "mlmc_pkg.models.sampler"}

_accessor.register()


def __getattr__(name: str) -> Any:
    # NumPy, Numba and xarray take seconds to import, so they wait until they are needed.
    if name in _HOMES:
        return getattr(importlib.import_module(_HOMES[name]), name)
    raise AttributeError(f"module 'mlmc_pkg' has no attribute {name!r}")
