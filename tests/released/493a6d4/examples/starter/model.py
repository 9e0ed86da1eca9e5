"""A noisy logistic population, dX = rate X (1 - X) dt + noise X dW, from X(0) = 0.2. The output is X(1)."""

import numpy as np


def sample(
    level: int, n: int, rng: np.random.Generator, rate: float = 1.0, noise: float = 0.1
) -> tuple[np.ndarray, np.ndarray]:
    """n outputs with 4 * 2**level Euler steps, and n with half as many on the same Brownian paths."""

    def step(x: np.ndarray, h: float, dw: np.ndarray) -> np.ndarray:
        return x + rate * x * (1 - x) * h + noise * x * dw

    steps = 4 * 2**level
    h = 1 / steps
    fine = coarse = np.full(n, 0.2)
    for _ in range(steps // 2):
        dw = np.sqrt(h) * rng.standard_normal((2, n))
        fine = step(step(fine, h, dw[0]), h, dw[1])
        coarse = step(coarse, 2 * h, dw[0] + dw[1])
    return fine, coarse
