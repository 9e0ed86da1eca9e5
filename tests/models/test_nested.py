"""Nested and parametric expectations, against closed forms."""

import numpy as np
import pytest
from scipy.special import ndtr

import mlmc_pkg
from mlmc_pkg.errors import ConfigError, SampleError
from mlmc_pkg.levels import Level
from mlmc_pkg.models import built_in
from mlmc_pkg.numerics.randomness.stream import block_stream
from mlmc_pkg.validation import checked
from tests.cases.nested import KINK, NORMAL, PATH, SMOOTH, STEP, WAVE
from tests.models.test_evolution import assert_finds

UNIFORM = {"distribution": "uniform"}


def call(mean, deviation):
    """E[max(Y, 0)] for a normal Y."""
    d = mean / deviation
    return mean * ndtr(d) + deviation * np.exp(-d * d / 2) / np.sqrt(2 * np.pi)


def first_draw(model, parameters):
    level = Level.step(1)
    return checked(built_in(model), parameters).sample(level, 50, block_stream(0, level, 0))


@pytest.mark.parametrize(("a", "b"), [(0.7, 2.0), (1.0, 30.0)])
@pytest.mark.parametrize("case", [SMOOTH, KINK, STEP], ids=["smooth", "kink", "step"])
def test_other_constants_even_where_inner_noise_swamps_the_outer(case, a, b):
    truth = {
        SMOOTH["output"]: np.cos(0.3) * np.exp(-a * a / 2),
        KINK["output"]: call(-0.5, a),
        STEP["output"]: ndtr(-0.5 / a),
    }
    constants = {"mu": 0.3, "a": a, "b": b, "K": 0.8}
    assert_finds(truth[case["output"]], "nested", case | {"constants": constants}, 0.002 + 0.0006 * b)


def test_an_inner_mean_that_sits_on_the_kink_has_a_true_error():
    """The order is 1/2. Over 40 seeds the root-mean-square error is known to 11%."""
    given = KINK | {"integrand": "max(z, 0) + w", "output": "max(mean, 0)"}
    runs = [mlmc_pkg.estimate(model="nested", parameters=given, tolerance=0.01, seed=k) for k in range(40)]
    errors = [run.estimate.item() - call(0.0, 1.0) for run in runs]
    assert np.sqrt(np.mean(np.square(errors))) < 1.33 * 0.01


def test_the_value_of_partial_information():
    given = {
        "outer": {"z": NORMAL},
        "inner": {"w": NORMAL, "v": {"distribution": "expon"}},
        "integrand": {"treat": "0.8 + 2*z + w", "wait": "z + v"},
        "output": ["max(treat, wait) - wait", "treat*z"],
    }
    assert_finds([call(-0.2, 1.0), 2.0], "nested", given, 0.01)


def test_functions_give_the_samples_of_the_formulas(tmp_path):
    (tmp_path / "parts.py").write_text("def g(z, w, b, scale=1.0):\n    return scale * (z + b * w)\n")
    functions = {"integrand": f"{tmp_path}/parts.py:g", "output": lambda **known: np.cos(known["mean"])}
    by_function, by_formula = first_draw("nested", SMOOTH | functions), first_draw("nested", SMOOTH)
    assert by_function.fine == pytest.approx(by_formula.fine)
    assert by_function.coarse[1][1] == pytest.approx(by_formula.coarse[1][1])


def test_a_quantile_of_the_inner_mean():
    assert_finds(1.2815516, "nested", SMOOTH | {"output": "mean"}, 0.02, statistic={"quantile": [0.9]})


@pytest.mark.parametrize("estimator", ["mlmc", "mimc"])
def test_an_inner_path_that_depends_on_time_and_on_both_inputs(estimator):
    """E[X | z] = 1/2 + z T^2 / 2, with T = 2."""
    path = {"start": "v", "drift": "z*t", "diffusion": "v*cos(X)", "horizon": 2, "steps": 3}
    given = PATH | {"outer": {"z": UNIFORM}, "inner": {"v": UNIFORM}, "path": path}
    assert_finds(1 / 4 + 1 + 4 / 3, "nested", given, 0.02, estimator=estimator)


def wave(p):
    return np.cos(p) * np.exp(-(p**2) / 2)


def test_points_on_and_near_nodes_have_no_bias():
    points = np.r_[np.linspace(0, 4, 17), 1 + 1e-9, 2 - 1e-4, 4 / 3]
    result = assert_finds(wave(points), "parametric", WAVE | {"interval": {"p": [0, 4]}, "points": points}, 0.002)
    assert not result.bias.any()
    assert result.attrs["warnings"] == ""


def test_a_feature_that_every_grid_misses_is_found():
    points = np.linspace(0.01, 0.99, 50)
    given = {"random": {"x": UNIFORM}, "integrand": "x + sin(64*pi*q)**2", "interval": {"q": [0, 1]}}
    assert_finds(0.5 + np.sin(64 * np.pi * points) ** 2, "parametric", given | {"points": points}, 0.002)


def test_a_discontinuous_function_of_the_parameter():
    given = {"random": {"x": NORMAL}, "integrand": lambda x, p: x < p, "interval": {"p": [-2, 2]}, "points": 40}
    assert_finds(ndtr(np.linspace(-2, 2, 40)), "parametric", given, 0.003)


def test_the_variance_curve_uses_single_draws():
    p = np.linspace(0, 1.1, 65)
    assert_finds((1 + wave(2 * p)) / 2 - wave(p) ** 2, "parametric", WAVE, 0.003, statistic="variance")


def test_the_grids_save_work_on_a_curve():
    study = {"model": "parametric", "parameters": WAVE | {"points": 257}, "tolerance": 0.001}
    assert mlmc_pkg.estimate(**study, estimator="mc").cost > 10 * mlmc_pkg.estimate(**study).cost


@pytest.mark.parametrize(
    ("model", "parameters", "message"),
    [
        ("nested", SMOOTH | {"output": "mean + w"}, "output: unknown name 'w'"),
        ("nested", SMOOTH | {"inner": {}}, "nothing to average"),
        ("nested", SMOOTH | {"inner": {"z": NORMAL}}, "'z' is already taken"),
        ("nested", SMOOTH | {"integrand": lambda z, ww: z}, "takes 'ww'"),
        ("nested", SMOOTH | {"integrand": "missing.py:g"}, "does not exist"),
        ("nested", SMOOTH | {"output": {"a": "mean"}}, "expected a formula"),
        ("nested", PATH | {"path": PATH["path"] | {"start": "X"}}, "path.start: unknown name 'X'"),
        ("parametric", WAVE | {"points": [1.2]}, "1.2 is outside"),
        ("parametric", WAVE | {"points": [1, 1.0]}, "given twice"),
        ("parametric", WAVE | {"interval": {"p": [0, 1], "q": [0, 1]}}, "name one parameter"),
    ],
)
def test_bad_parameters_are_refused(model, parameters, message):
    with pytest.raises(ConfigError, match=message):
        checked(built_in(model), parameters)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"output": "log(mean)"}, "output: a value is infinite or undefined"),
        ({"integrand": lambda z, w: (z + w).sum(axis=0)}, "integrand: the function returned"),
    ],
)
def test_a_broken_sample_is_an_error(changes, message):
    with pytest.raises(SampleError, match=message):
        first_draw("nested", SMOOTH | changes)
