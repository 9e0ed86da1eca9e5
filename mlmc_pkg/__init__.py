"""Multilevel Monte Carlo. The names in `__all__` are the whole public Python interface."""

from typing import TYPE_CHECKING, Any

from mlmc_pkg.errors import ConfigError, MLMCError, NotConverged, SampleError

if TYPE_CHECKING:
    from mlmc_pkg.driver import estimate

__version__ = "0.1.0"
__all__ = ["ConfigError", "MLMCError", "NotConverged", "SampleError", "estimate"]


def __getattr__(name: str) -> Any:
    # NumPy, Numba and xarray take seconds to import, so they wait until they are needed.
    if name == "estimate":
        from mlmc_pkg.driver import estimate

        return estimate
    raise AttributeError(f"module 'mlmc_pkg' has no attribute {name!r}")
