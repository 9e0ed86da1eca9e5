import numpy as np
import pytest
import scipy.special
import scipy.stats

from mlmc_pkg.errors import ConfigError
from mlmc_pkg.levels import Level
from mlmc_pkg.numerics import fastmath
from mlmc_pkg.numerics.randomness.inputs import RandomInput
from mlmc_pkg.numerics.randomness.philox import fill_normals, fill_uniforms, philox
from mlmc_pkg.numerics.randomness.points import generators, to_normals
from mlmc_pkg.numerics.randomness.quasi import QuasiStream, brownian_bridge
from mlmc_pkg.numerics.randomness.stream import block_stream
from mlmc_pkg.validation import checked

LEVEL = Level.step(0)


@pytest.mark.parametrize(
    ("counter", "key", "expected"),
    [  # the known answers that Salmon and others publish with Random123
        ([0] * 4, [0] * 2, (0x6627E8D5_E169C58D, 0xBC57AC4C_9B00DBD8)),
        ([0xFFFFFFFF] * 4, [0xFFFFFFFF] * 2, (0x408F276D_41C83B0E, 0xA20BC7C6_6D5451FD)),
        (
            [0x243F6A88, 0x85A308D3, 0x13198A2E, 0x03707344],
            [0xA4093822, 0x299F31D0],
            (0xD16CFE09_94FDCCEB, 0x5001E420_24126EA1),
        ),
    ],
)
def test_philox_gives_the_published_answers(counter, key, expected):
    assert philox(*counter, *key) == expected


def test_normals_are_normal_out_to_five_deviations():
    rng, edges = block_stream(0, LEVEL, 0), np.r_[-np.inf, np.arange(-5, 5.1, 0.25), np.inf]
    counts = sum(np.histogram(rng.normals(1, 2**21), np.clip(edges, -99, 99))[0] for _ in range(16))
    expected = np.diff(scipy.stats.norm.cdf(edges)) * 2**25
    assert scipy.stats.chisquare(counts, expected).pvalue > 1e-3


@pytest.mark.parametrize(("fill", "law"), [(fill_normals, "norm"), (fill_uniforms, "uniform")])
@pytest.mark.parametrize("size", [1, 6, 7, 33])
def test_every_place_of_adjacent_tiles_is_independent(fill, law, size):
    noise, table = block_stream(1, LEVEL, 0).noise(0), np.empty((4000, 2 * size))
    for row, out in enumerate(table):
        fill(noise, row, 0, out[:size])
        fill(noise, row, size, out[size:])
    assert scipy.stats.kstest(table.ravel(), law).pvalue > 1e-4
    assert len(np.unique(table)) == table.size
    for values in (table, (table - table.mean()) ** 2):
        assert abs(np.corrcoef(values.T) - np.eye(2 * size)).max() < 5 / np.sqrt(len(table))


def test_seeds_levels_and_blocks_are_independent():
    levels = [Level.step(0), Level.step(1), Level(1, -1), Level.at((1, 0)), Level.at((0, 1))]
    streams = [block_stream(seed, level, block) for seed in (0, 1) for level in levels for block in (0, 1, 2)]
    z = np.vstack([rng.normals(1, 20_000) for rng in streams])
    for values in (z, z * z):
        assert abs(np.corrcoef(values) - np.eye(len(z))).max() < 5 / np.sqrt(20_000)


@pytest.mark.parametrize(
    ("ours", "truth", "error"),
    [
        (fastmath.exp, np.exp, 1e-15),
        (fastmath.log, np.log, 1e-15),
        (fastmath.sin, np.sin, 1e-15),
        (fastmath.cos, np.cos, 1e-15),
        (fastmath.tanh, np.tanh, 1e-15),
        (fastmath.normal_cdf, scipy.special.ndtr, 1e-12),
    ],
)
def test_fast_functions_agree_with_the_library(ours, truth, error):
    x = np.r_[np.random.default_rng(0).uniform(-36, 36, 2000), 0.0, 1e-9, 1e-310, 709.0, np.inf, -np.inf, np.nan]
    with np.errstate(all="ignore"):
        np.testing.assert_allclose([ours(value) for value in x], truth(x), rtol=error)


def test_the_inverse_normal_agrees_with_scipy():
    u = np.r_[np.random.default_rng(0).random(1000), 2.0 ** -np.arange(1, 54), 1 - 2.0 ** -np.arange(1, 54)]
    z = u.copy()
    to_normals(z)
    np.testing.assert_allclose(z, scipy.special.ndtri(u), rtol=1e-14)


def test_sobol_directions_give_scipys_points():
    directions = generators("sobol")
    gray = np.arange(4096) ^ (np.arange(4096) >> 1)
    bits = (gray[:, None] >> np.arange(12) & 1).astype(np.uint64)
    ours = np.bitwise_xor.reduce(bits[:, None, :] * directions[:, :12], axis=2) / 2.0**64
    assert np.array_equal(ours, scipy.stats.qmc.Sobol(len(directions), scramble=False).random(4096))


def quasi(points, n, first=0, seed=0):
    rng = QuasiStream(block_stream(seed, LEVEL, 0), points, seed, LEVEL, first)
    rng.begin(n)
    return rng


@pytest.mark.parametrize("points", ["sobol", "lattice"])
def test_each_randomisation_is_stratified_and_extends(points):
    u = quasi(points, 32 * 64).uniforms(200, 32 * 64)
    cells = np.sort((u[:64].reshape(64, 64, 32) * 32).astype(int), axis=1)
    assert (cells == np.repeat(np.arange(32), 2)[:, None]).all()
    assert np.array_equal(quasi(points, 32 * 16, first=32 * 48).uniforms(64, 32 * 16), u[:64, 32 * 48 :])
    assert scipy.stats.kstest(u[128:].ravel(), "uniform").pvalue > 1e-3  # the padding


@pytest.mark.parametrize("points", ["sobol", "lattice"])
def test_one_point_is_uniform_and_independent_across_randomisations(points):
    u = np.array([quasi(points, 32, 32 * 5, seed).uniforms(3, 32).ravel() for seed in range(1000)])
    assert scipy.stats.kstest(u.ravel(), "uniform").pvalue > 1e-3
    assert abs(np.corrcoef(u.T) - np.eye(96)).max() < 5 / np.sqrt(1000)


@pytest.mark.parametrize("steps", [2, 7, 16])
def test_the_bridge_is_a_rotation_whose_first_input_fixes_the_end(steps):
    matrix = brownian_bridge(np.eye(steps))
    np.testing.assert_allclose(matrix @ matrix.T, np.eye(steps), atol=1e-14)
    np.testing.assert_allclose(matrix.sum(axis=0), np.sqrt(steps) * np.eye(steps)[0], atol=1e-14)


@pytest.mark.parametrize(
    "given",
    [
        {"distribution": "lognorm", "s": 0.5, "scale": 2},
        {"distribution": "uniform", "loc": -1},
        {"distribution": "gamma", "a": 2},
    ],
)
def test_random_inputs_follow_scipy(given):
    values = checked(RandomInput, given).draw(1, 20_000, block_stream(0, LEVEL, 0))[0]
    law = getattr(scipy.stats, given["distribution"])(**{k: v for k, v in given.items() if k != "distribution"})
    assert scipy.stats.kstest(values, law.cdf).pvalue > 1e-3


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"distribution": "normal"}, "did you mean 'norm'"),
        ({"distribution": "lognorm"}, "needs the argument 's'"),
        ({"distribution": "norm", "scal": 1}, "did you mean 'scale'"),
        ({"distribution": "gamma", "a": -1}, "out of range"),
    ],
)
def test_bad_random_inputs_are_explained(given, message):
    with pytest.raises(ConfigError, match=message):
        checked(RandomInput, given)
