"""dX = coupling * mean(sin(X' - X)) dt + noise dW, where the mean is over all particles X'. X(0) is standard normal."""

import numpy as np


def sample(
    level: int, n: int, rng: np.random.Generator, coupling: float, noise: float
) -> tuple[np.ndarray, np.ndarray]:
    def step(x: np.ndarray, h: float, dw: np.ndarray) -> np.ndarray:
        """A system lies along the last axis but one. The sine separates, so the cost is linear in the particles."""
        sin, cos = np.sin(x), np.cos(x)
        pull = sin.mean(axis=-2, keepdims=True) * cos - cos.mean(axis=-2, keepdims=True) * sin
        return x + coupling * pull * h + noise * dw

    particles = steps = 4 * 2**level
    fine = rng.standard_normal((particles, n))
    halves, h = fine.reshape(2, -1, n), 1 / steps
    for _ in range(steps // 2):
        dw = np.sqrt(h) * rng.standard_normal((2, particles, n))
        fine = step(step(fine, h, dw[0]), h, dw[1])
        halves = step(halves, 2 * h, dw.sum(axis=0).reshape(2, -1, n))
    return np.cos(fine).mean(axis=0), np.cos(halves).mean(axis=(0, 1))
