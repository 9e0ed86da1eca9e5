"""The kernel is k(s, t) = width / (pi (width^2 + (s - t)^2)): a Cauchy step, so a walk ends when it leaves (-1, 1)."""

import numpy as np

POINTS, WALKS = np.linspace(-1, 1, 161), 64  # a sample pools its walks, so that one interpolation serves them all


def sample(level: int, n: int, rng: np.random.Generator, width: float) -> tuple[np.ndarray, np.ndarray]:
    starts, visits = rng.uniform(-1, 1, n * WALKS), np.zeros(n * WALKS)  # the mean of the visits is u at the start
    going, t = np.arange(n * WALKS), starts
    while going.size:
        visits[going] += 1
        t = t + width * rng.standard_cauchy(going.size)
        going, t = going[abs(t) < 1], t[abs(t) < 1]

    nodes = np.linspace(-1, 1, 5 * 2**level + 1)
    kernel = width / np.pi / (width**2 + (nodes[:, None] - starts) ** 2)
    u = 1 + 2 * (kernel * visits).reshape(len(nodes), n, WALKS).mean(axis=2)

    def spread(nodes: np.ndarray, values: np.ndarray) -> np.ndarray:
        return np.array([np.interp(POINTS, nodes, column) for column in values.T])

    return spread(nodes, u), spread(nodes[::2], u[::2])
