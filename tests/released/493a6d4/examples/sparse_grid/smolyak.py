"""-(k p')' = 0 on (0, 1), with k = 1 + sum of y_j sin(j pi x) / (2 j^2) for four y_j that are uniform on (-1, 1)."""

import functools
import itertools
import math

import numpy as np

J = np.arange(1, 5)


def flux(mesh: int, y: np.ndarray) -> np.ndarray:
    x = (np.arange(4 * 2**mesh) + 0.5) / (4 * 2**mesh)
    return 1 / (1 / (1 + (y / (2 * J**2)) @ np.sin(np.pi * np.outer(J, x)))).mean(axis=1)


@functools.cache
def smolyak(order: int, mesh: int) -> float:
    """The combination of products of Gauss rules that has this order."""
    total = 0.0
    for index in itertools.product(range(order + 1), repeat=len(J)):
        if 0 <= (short := order - sum(index)) < len(J):
            nodes, weights = zip(*(np.polynomial.legendre.leggauss(k + 1) for k in index))
            y, weight = np.array([*itertools.product(*nodes)]), functools.reduce(np.kron, weights) / 2 ** len(J)
            total += (-1) ** short * math.comb(len(J) - 1, short) * weight @ flux(mesh, y)
    return total


def mean_flux(level: int) -> float:
    """The whole multilevel sum up to this mesh."""
    return smolyak(level, 0) + sum(smolyak(level - k, k) - smolyak(level - k, k - 1) for k in range(1, level + 1))
