"""The keys of a study, as a config gives them."""

import math
import os
import re
from collections.abc import Mapping
from typing import Annotated, Any, Literal

import pydantic
from pydantic import BeforeValidator, Field

from mlmc_pkg.errors import suggestion
from mlmc_pkg.validation import MOST_POINTS, Duration, InputFile, Listed, Positive, Ranged, Schema, normal_name

ESTIMATOR_KEYS = {"points": "mlqmc", "bridge": "mlqmc", "index_set": "mimc", "indices": "mimc"}
"""Keys that only one estimator reads, and `auto`, which may choose it."""
RESULT_NAMES = (
    "study tolerance output level direction index point series estimate standard_error bias rmse lower upper converged "
    "cost plain_cost cpu_seconds unseen rounds samples chosen effective_samples lower_edge upper_edge"
)
MOST_ESTIMATES = 5_000_000
"""The most places of a field, and the most outputs times a statistic's points."""
MOST_TOLERANCES = 1_000
MOST_CORRELATED = 2_000
"""The most random inputs that `correlations` may link. Their matrix is dense."""
FINEST_NOISE = 1e-14
"""The least `std` of an observation, relative to its value. Double precision cannot resolve a smaller one."""


def is_taken(name: str) -> bool:
    """Whether every dataset or table may use this name."""
    return name in RESULT_NAMES.split() or name.startswith(("level_", "fine_", "point_"))


def _or_empty(empty: Any) -> BeforeValidator:
    """A key whose entries have all been commented out."""
    return BeforeValidator(lambda given: empty if given is None else given)


def _in_minutes(given: Any) -> Any:
    plain = isinstance(given, int | float) or (isinstance(given, str) and re.fullmatch(r"\s*\d+\.?\d*\s*", given))
    return 60 * float(given) if plain else given


def _named(given: Any) -> Any:
    return {str(name): value for name, value in given.items()} if isinstance(given, Mapping) else given


def _triples(given: Any) -> Any:
    if not isinstance(given, list | tuple) or not all(isinstance(x, list | tuple) and len(x) == 3 for x in given):
        raise ValueError("give two inputs and a number for each, as in [[a, b, 0.6]]")
    return given


def _entry(given: Any) -> Any:
    given = given.tolist() if hasattr(given, "tolist") else given
    if isinstance(given, list | tuple | range) and len(given):
        return [os.fspath(item) if isinstance(item, os.PathLike) else item for item in given]
    if isinstance(given, bool) or not isinstance(given, str | int | float):
        raise ValueError("give a formula of `level`, or a list with a value for each level")
    return str(given)


PerLevelEntry = Annotated[str | list[pydantic.JsonValue], BeforeValidator(_entry)]
Correlation = tuple[str, str, Annotated[float, Field(gt=-1, lt=1)]]
Points = Annotated[list[float], Field(min_length=1), Ranged]
Positives = Annotated[list[Positive], Field(min_length=1), Listed]
Tolerance = Annotated[Positive | dict[str, Positive], BeforeValidator(_named)]


class DeclaredRates(Schema):
    alpha: Positive | None = None
    beta: Positive | None = None


class Resources(Schema):
    """What each sampling job asks of a cluster, in place of the pilot's measurements."""

    threads: int = Field(default=1, ge=1)
    mem_mb: int | None = Field(default=None, ge=1)
    runtime: Annotated[Duration, BeforeValidator(_in_minutes)] | None = None
    """A plain number is in minutes, as in Snakemake."""
    partition: str | None = None
    account: str | None = None


WITHOUT_POINTS = ("mean", "variance", "std", "sobol")
WITH_POINTS = ("cdf", "density", "quantile", "exceedance", "expected_shortfall", "histogram")

_WITH_NORM = ("mean", "variance", "cdf", "exceedance", "histogram")


class Observation(Schema):
    value: float
    std: Positive

    @pydantic.model_validator(mode="after")
    def _is_resolved(self) -> "Observation":
        if self.std < FINEST_NOISE * abs(self.value):
            raise ValueError(
                f"`std` is below {FINEST_NOISE:g} times `value`, which is finer than any output can be computed; "
                "check both, and give the error of the measurement as `std`"
            )
        return self


class Statistic(Schema):
    kind: str = "mean"
    at: Points | None = None

    @pydantic.model_validator(mode="before")
    @classmethod
    def _match_names(cls, given: Any) -> Any:
        single = isinstance(given, Mapping) and len(given) == 1
        name, at = next(iter(given.items())) if single else (given, None)
        if (kind := normal_name(name)) not in WITHOUT_POINTS + WITH_POINTS:
            raise ValueError(f"'{name}' is not a statistic; {suggestion(name, WITHOUT_POINTS + WITH_POINTS)}")
        if (at is None) != (kind in WITHOUT_POINTS):
            raise ValueError(f"write it as {kind if at is not None else f'{{{kind}: [0.1, 0.9]}}'}")
        return {"kind": kind, "at": at}

    @pydantic.model_validator(mode="after")
    def _in_range(self) -> "Statistic":
        if len(self.at or []) > MOST_POINTS:
            raise ValueError(f"it has {len(self.at or []):,} points, and the limit is {MOST_POINTS:,}; use fewer")
        if self.kind in ("quantile", "expected_shortfall") and not all(0 < p < 1 for p in self.at or []):
            raise ValueError("quantiles lie strictly between 0 and 1; write 95% as 0.95")
        if self.at and len(set(self.at)) < len(self.at):
            raise ValueError("a point is given twice; keep one")
        if self.kind == "histogram" and self.at and (len(self.at) < 2 or self.at != sorted(self.at)):
            raise ValueError("give the edges of the bins, two or more, in rising order")
        return self

    @pydantic.model_serializer
    def _as_written(self) -> Any:
        return {self.kind: self.at} if self.at else self.kind


class Settings(Schema):
    """Each key is described in config/README.md, which a test holds to this class."""

    model: Any
    parameters: Annotated[dict[str, Any], _or_empty({})] = Field(default_factory=dict)
    tolerance: Annotated[list[Tolerance], Field(min_length=1), Listed] | None = None
    relative_tolerance: Positives | None = None
    budget: Duration | None = None
    norm: Literal["each", 2] = "each"
    statistic: Statistic = Field(default_factory=lambda: Statistic.model_validate("mean"))
    estimator: Literal["mlmc", "mc", "mlqmc", "ml2r", "unbiased", "mimc", "mlblue", "mlmcmc", "auto"] = "mlmc"
    importance: bool = False
    observations: Annotated[dict[str, Observation], BeforeValidator(_named), _or_empty({})] = Field(
        default_factory=dict
    )
    points: Literal["sobol", "lattice"] = "sobol"
    bridge: bool = True
    index_set: Literal["adaptive", "total_degree", "full_tensor"] = "adaptive"
    seed: int = Field(0, ge=0, lt=2**64)
    min_level: int = Field(0, ge=0, le=36)
    max_level: int | None = Field(None, ge=0, le=40)
    max_cpu_hours: Positive = 100.0
    pilot_samples: int | None = Field(None, ge=2)
    rates: DeclaredRates = Field(default_factory=DeclaredRates)
    cost_growth: Positives | None = None
    costs: Positives | None = None
    fidelities: int | None = Field(None, ge=1, le=40)
    indices: int | None = Field(None, ge=2, le=4)
    outputs: Annotated[list[str], Field(min_length=1), Listed] | None = None
    coordinates: Annotated[dict[str, Points], Field(max_length=2), _or_empty({})] = Field(default_factory=dict)
    block_size: tuple[pydantic.PositiveInt, pydantic.PositiveInt] | None = None
    depends_on: Annotated[list[InputFile], Listed] = Field(default_factory=list)
    per_level: Annotated[dict[str, PerLevelEntry], _or_empty({})] = Field(default_factory=dict)
    correlations: Annotated[list[Correlation], BeforeValidator(_triples), _or_empty([])] = Field(default_factory=list)
    error_bound: Annotated[str, BeforeValidator(str)] | None = None
    resources: Resources = Field(default_factory=Resources)
    sweep: None = None
    """`Sweep` takes it away, and makes a study of each point."""

    def own_dimensions(self) -> list[str]:
        """The names that the statistic, or a search, adds to the dataset."""
        searches = bool(self.observations or self.importance or self.statistic.kind == "exceedance")
        return ["order", "factor"] * (self.statistic.kind == "sobol") + ["input", "region", "mode", "rank"] * searches

    @pydantic.model_validator(mode="after")
    def _keys_agree(self) -> "Settings":
        if sum(goal is not None for goal in (self.tolerance, self.relative_tolerance, self.budget)) != 1:
            raise ValueError("give exactly one of `tolerance`, `relative_tolerance` and `budget`")
        for key, estimator in ESTIMATOR_KEYS.items():
            if getattr(self, key) != Settings.model_fields[key].default and self.estimator not in (estimator, "auto"):
                raise ValueError(f"`{key}` is for `estimator: {estimator}`; remove it or change the estimator")
        if self.costs and self.cost_growth:
            raise ValueError("give `costs` or `cost_growth`, not both")
        if self.outputs and len(set(self.outputs)) < len(self.outputs):
            raise ValueError("outputs: a name is given twice; rename one")
        for name, places in self.coordinates.items():
            if not name.isidentifier() or name in [*self.own_dimensions(), "curve"] or is_taken(name):
                raise ValueError(f"coordinates: '{name}' cannot name an axis of the results; rename it")
            if len(set(places)) < len(places):
                raise ValueError(f"coordinates.{name}: a place is given twice; keep one")
        sizes = self.block_size
        if sizes and (sizes[0] > sizes[1] or any(size & (size - 1) for size in sizes)):
            raise ValueError("block_size: give the smallest and the largest, both powers of two, as in [64, 4096]")
        by_name = any(isinstance(tolerance, dict) for tolerance in self.tolerance or [])
        if self.norm == 2 and (by_name or self.statistic.kind not in _WITH_NORM):
            raise ValueError("`norm: 2` takes one tolerance for a mean, variance or probabilities; remove it")
        return self

    @pydantic.model_validator(mode="after")
    def _within_limits(self) -> "Settings":
        sizes = [
            ("coordinates", "places", math.prod(map(len, self.coordinates.values())), MOST_ESTIMATES),
            ("tolerance", "values", len(self.tolerance or []), MOST_TOLERANCES),
            ("relative_tolerance", "values", len(self.relative_tolerance or []), MOST_TOLERANCES),
            ("correlations", "inputs", len({name for pair in self.correlations for name in pair[:2]}), MOST_CORRELATED),
        ]
        for key, things, count, limit in sizes:
            if count > limit:
                raise ValueError(f"`{key}` has {count:,} {things}, and the limit is {limit:,}; use fewer")
        return self

    @pydantic.model_validator(mode="after")
    def _methods_agree(self) -> "Settings":
        kind = self.statistic.kind
        if self.importance and (kind not in ("mean", "exceedance") or self.observations):
            raise ValueError("`importance` is for a mean or an exceedance, without `observations`; remove it")
        if self.observations and (kind == "sobol" or self.estimator in ("mimc", "unbiased", "mlblue") or self.indices):
            other = (
                "statistic: sobol" if kind == "sobol" else "indices" if self.indices else f"estimator: {self.estimator}"
            )
            raise ValueError(f"`observations` do not go with `{other}`; remove one")
        if self.estimator == "mlmcmc" and not self.observations:
            raise ValueError("`estimator: mlmcmc` samples a posterior; add `observations`")
        if kind == "sobol" and self.correlations:
            raise ValueError("Sobol indices need independent inputs; remove `correlations`")
        if self.error_bound and (kind not in ("exceedance", "cdf", "histogram") or self.observations or self.indices):
            raise ValueError(
                "`error_bound` is for an exceedance, cdf or histogram, without `observations` or `indices`; remove it"
            )
        return self
