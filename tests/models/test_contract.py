"""What every built-in model must do."""

import functools

import numpy as np
import pytest

from mlmc_pkg.levels import ALONE, Level
from mlmc_pkg.models import MODELS, built_in
from mlmc_pkg.numerics.randomness.quasi import QuasiStream
from mlmc_pkg.numerics.randomness.stream import block_stream
from mlmc_pkg.validation import checked
from tests.cases import contracts

CASES = {case.name: case for case in contracts()}
each_case = pytest.mark.parametrize("name", CASES)


@functools.cache
def model_of(name):
    return checked(built_in(CASES[name].model), CASES[name].parameters)


def total(side, n):
    terms = side if isinstance(side, list) else [(1.0, side)]
    return sum(weight * values.reshape(n, -1) for weight, values in terms)


def draw(model, level, n, seed=0):
    """Fine and coarse outputs, shaped (n, outputs)."""
    rng, fine, coarse = block_stream(seed, level, 0), [], []
    for done in range(0, n, model.batch(level)):
        size = min(model.batch(level), n - done)
        result = model.sample(level, size, rng)
        fine.append(total(result.fine, size))
        coarse.append(0 * fine[-1] if level.coarse == ALONE else total(result.coarse, size))
    return np.vstack(fine), np.vstack(coarse)


@functools.cache
def samples(name):
    model, case = model_of(name), CASES[name]
    top = min(case.levels[1], (model.fidelities() or 99) - 1)
    return [draw(model, Level.step(k), case.samples, seed=1) for k in range(top + 1)]


def second_level(model):
    return Level.step(min(1, (model.fidelities() or 99) - 1))


def assert_same_mean(a, b):
    """Five standard errors, as hundreds of such comparisons are made."""
    error = np.sqrt(np.maximum(a.var(axis=0), b.var(axis=0)) * (1 / len(a) + 1 / len(b)))
    assert (abs(a.mean(axis=0) - b.mean(axis=0)) <= 5 * error + 1e-11 * abs(a.mean(axis=0)) + 1e-15).all()


def test_every_model_has_a_contract():
    assert set(MODELS) - {case.model for case in CASES.values()} == {"command", "umbridge"}


@each_case
def test_samples_change_only_with_the_version(name):
    model = model_of(name)
    mean = draw(model, second_level(model), 64)[0][:, 0].mean()
    assert (model.version, mean) == (CASES[name].version, pytest.approx(CASES[name].pin, rel=1e-6)), (
        f"the pin is now {mean!r}: if the samples were meant to change, raise the model's version"
    )


@each_case
def test_samples_depend_on_the_seed_alone(name):
    model = model_of(name)
    first, again, other = (np.hstack(draw(model, second_level(model), 37, seed)) for seed in (0, 0, 1))
    assert np.array_equal(first, again)
    assert not np.array_equal(first, other)


@each_case
def test_any_number_of_samples_can_be_drawn(name):
    model = model_of(name)
    outputs = len(model.outputs().names) or 1
    for level in (Level.step(0), second_level(model)):
        for n in (1, 3, 257):
            fine, coarse = draw(model, level, n)
            assert fine.shape == coarse.shape == (n, outputs)
            assert np.isfinite(fine).all() and np.isfinite(coarse).all()


@each_case
def test_the_sum_telescopes(name):
    model, levels = model_of(name), samples(name)
    for (below, _), (_, coarse) in zip(levels, levels[1:]):
        assert_same_mean(below, coarse)
    level = second_level(model)
    if model.couples(level.fine, ALONE):
        assert_same_mean(levels[level.fine][0], draw(model, Level(level.fine, ALONE), CASES[name].samples, 2)[0])


def slope(sizes, errors):
    """The rate per level at which sizes fall, and its standard error."""
    centred = np.arange(len(sizes)) - (len(sizes) - 1) / 2
    lever = centred / (centred**2).sum()
    return -lever @ np.log2(sizes), np.sqrt(lever**2 @ (errors / sizes) ** 2) / np.log(2)


@pytest.mark.parametrize("name", [name for name, case in CASES.items() if case.beta])
def test_rates_are_those_of_the_theory(name):
    """Beside the sampling error, 15% is allowed for levels that are not yet asymptotic."""
    case, declared = CASES[name], model_of(name).rates()
    differences = np.array([fine - coarse for fine, coarse in samples(name)[case.levels[0] :]])
    differences = differences[..., differences[-1].var(axis=0).argmax()]
    means, squares = differences.mean(axis=1), (differences - differences.mean(axis=1, keepdims=True)) ** 2
    beta, error = slope(squares.mean(axis=1), squares.std(axis=1) / np.sqrt(case.samples))
    assert abs(beta - case.beta) <= 0.15 * case.beta + 3 * error
    assert declared.beta in (None, pytest.approx(case.beta))
    if declared.alpha:
        errors = np.sqrt(squares.mean(axis=1) / case.samples)
        allowed = (abs(means) + 3 * errors)[:-1] * 2 ** (-0.85 * declared.alpha * np.arange(len(means) - 1, 0, -1))
        assert abs(means[-1]) - 3 * errors[-1] <= allowed.max()


@each_case
def test_quasi_random_points_give_the_same_mean(name):
    model = model_of(name)
    if reason := model.refuses_quasi_random():
        pytest.skip(reason)
    level, n = second_level(model), 32 * min(max(CASES[name].samples // 128, 2), 32)
    rng = QuasiStream(block_stream(3, level, 0), "sobol", 3, level, 0)
    rng.begin(n)
    assert_same_mean(total(model.sample(level, n, rng).fine, n), samples(name)[level.fine][0])
