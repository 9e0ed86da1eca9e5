"""Figures and pages, made from the dataset alone."""

from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import xarray

    from mlmc_pkg.numerics.compiled import Array


def write_report(result: "xarray.Dataset", folder: Path, picture: "tuple[str, Array] | None" = None) -> None:
    """Write convergence.png and report.html."""
    from mlmc_pkg.files import write_atomically
    from mlmc_pkg.reporting.report.answer import answer_figures
    from mlmc_pkg.reporting.report.convergence import convergence_figure
    from mlmc_pkg.reporting.report.page import page

    convergence = convergence_figure(result)
    write_atomically(folder / "convergence.png", convergence)
    write_atomically(folder / "report.html", page(result, answer_figures(result, picture), convergence))
