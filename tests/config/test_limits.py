"""A config that is too large to run, or whose numbers cannot be computed with, is refused before any work."""

import re
from pathlib import Path

import pytest

from mlmc_pkg import ConfigError, NotConverged, estimate
from mlmc_pkg.config.sweep import MOST_AXES, Sweep

NORMAL = {"distribution": "norm"}
HUGE = 10**400


def solve(level, a, **others):
    return {"q": a, "p": a + others.get("b", 0) + 4.0**-level}


OWN = {"model": solve, "parameters": {"random": {"a": NORMAL}}, "cost_growth": 2, "tolerance": 0.3}
GBM = {"model": "gbm", "tolerance": 1}


def with_inputs(**inputs):
    return OWN | {"parameters": {"random": {"a": NORMAL, **inputs}}}


def axis(count):
    return {"from": 1, "to": 2, "count": count}


@pytest.mark.parametrize(
    ("study", "message"),
    [
        (OWN | {"coordinates": {"x": axis(10_000), "y": axis(10_000)}}, "`coordinates` has 100,000,000 places"),
        (OWN | {"coordinates": {"x": axis(1000)}, "statistic": {"cdf": axis(10_000)}}, "statistic: its points"),
        (OWN | {"observations": {"p": {"value": 1e300, "std": 1}}}, "observations.p: `std` is below 1e-14"),
        (OWN | {"observations": {"p": {"value": 1, "std": 1e-300}}}, "observations.p: `std` is below 1e-14"),
        (OWN | {"sweep": {f"k{k}": [1] for k in range(70)}}, "sweep: it has 70 names"),
        (OWN | {"sweep": {".".join("a" * 2000): [1]}}, "nested over 50 deep"),
        (OWN | {"sweep": {"k": range(20_000)}}, "sweep.k: it has 20,000 values"),
        (OWN | {"tolerance": [1 / k for k in range(1, 2000)]}, "`tolerance` has 1,999 values"),
        (OWN | {"correlations": [[f"a{k}", f"b{k}", 0.1] for k in range(1500)]}, "`correlations` has 3,000 inputs"),
        (OWN | {"resources": {"runtime": HUGE}}, "too large"),
        (
            with_inputs(**{f"b{k}": NORMAL | {"size": 100_000} for k in range(1000)}),
            "random: the inputs have 100,000,001",
        ),
        (with_inputs(b=NORMAL | {"mean": HUGE, "std": 1}), "too large"),
        (with_inputs(b={"distribution": "lognorm", "mean": 1, "std": 1e-300}), "too small"),
        (
            with_inputs(b=NORMAL | {"size": 100_000}) | {"observations": {"p": {"value": 0, "std": 1}}},
            "observations: there are 100,001 random inputs",
        ),
        (GBM | {"sweep": {"strike": axis(HUGE)}}, "sweep.strike: the range's `count`"),
        (GBM | {"sweep": {"strike": axis(2) | {"from": HUGE}}}, "sweep.strike: the range's `from`"),
        (GBM | {"statistic": {"histogram": range(100_000)}}, "statistic: it has 100,000 points"),
        (GBM | {"model": "basket", "parameters": {"spot": [100] * 30_000}}, "`spot` has 30,000 assets"),
        (GBM | {"model": "bermudan", "parameters": {"spot": [100] * 30_000}}, "`spot` has 30,000 assets"),
        (
            GBM | {"model": "bermudan", "parameters": {"spot": [100] * 500, "exercise_dates": 5000}},
            "500 assets on 5,000",
        ),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_study_beyond_a_limit_is_refused(study, message):
    with pytest.raises(ConfigError, match=re.escape(message)):
        _ = Sweep(study, Path.cwd()).studies


def test_a_sweep_with_the_most_names_can_be_saved_and_shown(tmp_path):
    result = estimate(**OWN, sweep={f"k{k}": [1] for k in range(MOST_AXES)})
    result.to_netcdf(tmp_path / "estimate.nc", engine="h5netcdf")
    assert len(result.mlmc.table()) == 2 and result.mlmc.report(tmp_path).exists()


@pytest.mark.parametrize(("std", "message"), [(1e-300, "in the units of its output"), (1e-12, "Raise their `std`")])
def test_data_that_are_too_sharp_to_compute_with_are_not_blamed_on_the_model(std, message):
    with pytest.raises(NotConverged, match=message):
        estimate(**with_inputs(b=NORMAL), observations={"p": {"value": 0, "std": std}})


@pytest.mark.parametrize(("values", "is_nested"), [({"k": [1, 2]}, True), (axis(HUGE), False), (axis(20_000), False)])
def test_only_a_mapping_that_is_no_range_is_taken_for_a_nested_parameter(values, is_nested):
    with pytest.raises(ConfigError) as refusal:
        Sweep(GBM | {"sweep": {"constants": values}}, Path())
    assert ("named with dots" in str(refusal.value)) == is_nested
