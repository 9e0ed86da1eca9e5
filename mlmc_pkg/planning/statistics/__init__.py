"""What is estimated. Each statistic is a function of the means of some functional of the outputs."""

from mlmc_pkg.planning.statistics.base import Mean, Statistic
from mlmc_pkg.planning.statistics.density import Density
from mlmc_pkg.planning.statistics.distribution import CDF, Quantile
from mlmc_pkg.planning.statistics.variance import Variance

STATISTICS: dict[str, type[Statistic]] = {
    "mean": Mean,
    "variance": Variance,
    "cdf": CDF,
    "density": Density,
    "quantile": Quantile,
}
