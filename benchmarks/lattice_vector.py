"""Builds mlmc_pkg/numerics/randomness/lattice.txt: python -m benchmarks.lattice_vector

Component by component (Cools, Kuo and Nuyens, 2006), each from 300 random candidates, for the least
worst ratio to the best candidate's error over 2^3 to 2^18 points, with weights 1 / j^2.
"""

from pathlib import Path

import numpy as np

DIMENSIONS, TOP = 64, 18


def generating_vector() -> list[int]:
    rng, k = np.random.default_rng(0), np.arange(2**TOP, dtype=np.uint32)
    x = k / 2**TOP
    bernoulli = x * x - x + 1 / 6
    vector, product = [1], 1 + bernoulli
    for j in range(2, DIMENSIONS + 1):
        candidates = 2 * rng.integers(0, 2**31, 300) + 1
        errors = np.empty((len(candidates), TOP - 2))
        for row, z in zip(errors, candidates):
            terms = product * (1 + bernoulli[k * np.uint32(z) % 2**TOP] / j**2)
            row[:] = [terms[:: 2**m].mean() - 1 for m in range(TOP - 2)]
        vector.append(int(candidates[(errors / errors.min(axis=0)).max(axis=1).argmin()]))
        product *= 1 + bernoulli[k * np.uint32(vector[-1]) % 2**TOP] / j**2
    return vector


if __name__ == "__main__":
    header = "The generating vector of an extensible rank-1 lattice, from benchmarks/lattice_vector.py."
    np.savetxt(
        Path(__file__).parents[1] / "mlmc_pkg/numerics/randomness/lattice.txt", generating_vector(), "%d", header=header
    )
