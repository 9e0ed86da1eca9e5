import numpy as np
import pytest
import scipy.stats

from mlmc_pkg import NotConverged, estimate
from tests import toys

FAST = {"cost_growth": 2, "block_size": [64, 2**20]}
NORMAL = scipy.stats.norm()
pair = toys.on_normal(lambda k, z: np.column_stack([z + 2.0**-k, 5 + 3 * z * (1 + 2.0**-k)]))


def assert_within(result, truth, tolerance):
    assert (result.rmse.values[-1] <= tolerance).all()
    assert (abs(result.estimate.values[-1] - truth) <= 3.5 * np.asarray(tolerance)).all()


@pytest.mark.parametrize("estimator", ["mlmc", "mc", "mlqmc", "ml2r"])
@pytest.mark.parametrize(
    ("statistic", "truth", "tolerance"),
    [
        ("variance", [1], 0.02),
        ({"cdf": [1, -1, 0, 9]}, NORMAL.cdf([1, -1, 0, 9]), 0.005),
        ({"density": [0, 1.5]}, NORMAL.pdf([0, 1.5]), 0.005),
        ({"quantile": [0.1, 0.5]}, NORMAL.ppf([0.1, 0.5]), 0.04),
    ],
)
def test_statistics_of_a_normal(statistic, truth, tolerance, estimator):
    result = estimate(toys.smooth, statistic=statistic, tolerance=tolerance, estimator=estimator, **FAST)
    assert_within(result, truth, tolerance)


def test_variance_survives_a_huge_offset():
    model = toys.on_uniform(lambda k, u: 1e9 + u + u * 2.0**-k)
    assert_within(estimate(model, statistic="variance", tolerance=1e-3, **FAST), 1 / 12, 1e-3)


def test_a_cdf_rises_within_the_unit_interval():
    result = estimate(toys.smooth, statistic={"cdf": np.linspace(-5, 5, 201)}, tolerance=0.03, **FAST)
    assert (result.estimate.diff("output") >= 0).all() and result.lower.min() >= 0 and result.upper.max() <= 1


def test_counts_have_their_exact_cdf_and_quantiles():
    counts, law = toys.from_levels(lambda rng, n: rng.poisson(30, n), lambda k, x: x), scipy.stats.poisson(30)
    study = {"model": counts, "fidelities": 1, "costs": [1]}
    assert_within(estimate(**study, statistic={"cdf": [30]}, tolerance=0.002), law.cdf(30), 0.002)
    assert_within(estimate(**study, statistic={"quantile": [0.9]}, tolerance=0.05), law.ppf(0.9), 0.05)


def test_a_density_narrows_its_kernel_to_a_sharp_peak():
    mixture = toys.from_levels(lambda rng, n: rng.normal(0, np.where(rng.random(n) < 0.3, 0.05, 1)), lambda k, x: x)
    result = estimate(mixture, statistic={"density": [0]}, tolerance=0.03, fidelities=1, costs=[1])
    assert_within(result, (0.3 / 0.05 + 0.7) * NORMAL.pdf(0), 0.03)
    assert result.bias.item() > 0


def test_a_density_at_an_atom_is_refused():
    with pytest.raises(NotConverged, match="atom"):
        estimate(toys.on_normal(lambda k, z: np.maximum(z, 0)), statistic={"density": [0]}, tolerance=0.01, **FAST)


def test_each_named_output_meets_its_own_tolerance():
    result = estimate(pair, outputs=["a", "b"], tolerance={"b": 0.1, "a": 0.005}, **FAST)
    assert result.output.values.tolist() == ["a", "b"]
    assert_within(result, [0, 5], [0.005, 0.1])
    assert result.cost.item() < estimate(pair, tolerance=0.005, **FAST).cost.item() / 4


def test_a_tolerance_on_the_two_norm():
    result = estimate(pair, norm=2, tolerance=0.02, **FAST)
    assert 0.016 < np.linalg.norm(result.rmse) <= 0.02
    assert np.linalg.norm(result.estimate - [0, 5]) < 0.06


def test_a_relative_tolerance():
    result = estimate("gbm", relative_tolerance=[0.001, 0.01])
    assert result.tolerance.values.tolist() == [0.01, 0.001]
    assert_within(result, 10.450584, 0.001 * 10.450584)


def test_a_relative_tolerance_on_a_mean_of_zero_ends_with_a_message():
    with pytest.raises(NotConverged, match="cannot be told from zero"):
        estimate(toys.smooth, relative_tolerance=0.01, max_cpu_hours=1 / 3600, **FAST)


@pytest.mark.parametrize("pilot", [8, None])
def test_a_relative_tolerance_samples_on_until_a_rare_event_is_measured(pilot):
    fails = toys.on_normal(lambda k, z: 1.0 * (z * (1 + 0.1 * 2.0**-k) > NORMAL.isf(2e-4)))
    results = [estimate(fails, relative_tolerance=0.2, pilot_samples=pilot, seed=seed, **FAST) for seed in range(8)]
    errors = np.array([result.estimate.item() / 2e-4 - 1 for result in results]) / 0.2
    assert errors @ errors < scipy.stats.chi2.ppf(0.999, 8)


def test_a_budget_is_nearly_spent_and_not_overrun(monkeypatch):
    """The clock is replaced by one that ticks 1 microsecond per time step."""
    from mlmc_pkg.models.external.base import External

    clock = [0.0]

    def model(level, n, rng):
        clock[0] += 1e-6 * n * 2**level
        return toys.smooth(level, n, rng)

    monkeypatch.setattr(External, "charged_seconds", lambda self: clock[0])
    result = estimate(model, budget="2s", **FAST)
    assert 1.6 < clock[0] <= 2.0
    assert result.cpu_seconds.item() == pytest.approx(clock[0])
    assert abs(result.estimate.item()) < 3 * result.rmse.item()
