"""The `rng` that a model is given."""

import numpy as np

from mlmc_pkg.levels import Level
from mlmc_pkg.numerics.compiled import Array, kernel
from mlmc_pkg.numerics.randomness.philox import Noise, fill_normals

NO_ROWS = np.empty((0, 0))


class Stream(np.random.Generator):
    """NumPy's generator, plus the draws that built-in models use so as to run under every point set."""

    def noise(self, n: int, steps: int = 0, motions: int = 1, normals: int = 0, uniforms: int = 0) -> Noise:
        """Fresh random numbers for a kernel that simulates n paths.

        Normal row `step * motions + motion` is a Brownian increment over unit time, and `normals` more
        rows follow those. The counts tell a quasi-random stream which inputs matter; a kernel may read
        beyond them, and gets pseudo-random numbers.
        """
        return Noise(self.bit_generator.random_raw(2).view(np.uint32), NO_ROWS, NO_ROWS)

    def position(self) -> object:
        """It changes whenever a number is drawn, or a child generator is spawned."""
        return self.bit_generator.state, getattr(self.bit_generator.seed_seq, "n_children_spawned", 0)

    def normals(self, rows: int, n: int) -> Array:
        """Standard normals shaped (rows, n), the most important row first."""
        out = np.empty((rows, n))
        _fill_flat(self.noise(n).key, out.reshape(-1))
        return out

    def uniforms(self, rows: int, n: int) -> Array:
        """Uniforms shaped (rows, n), never 0 or 1."""
        return (self.integers(0, 2**52, (rows, n)) + 0.5) * 2.0**-52


def seed_sequence(seed: int, level: Level, *rest: int) -> np.random.SeedSequence:
    """Independent entropy for each seed, level and further key."""
    return np.random.SeedSequence(seed, spawn_key=(level.fine, level.coarse + 1, len(level.multi), *level.multi, *rest))


def block_stream(seed: int, level: Level, block: int) -> Stream:
    return Stream(np.random.PCG64DXSM(seed_sequence(seed, level, 0, block)))


@kernel
def _fill_flat(key: np.ndarray, out: Array) -> None:
    noise = Noise(key, np.empty((0, 0)), np.empty((0, 0)))
    for row in range(-(-out.size // 1024)):
        fill_normals(noise, row, 0, out[1024 * row : 1024 * (row + 1)])
