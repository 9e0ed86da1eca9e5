"""A damped pendulum shaken by white noise, from an angle of 1 at rest until time 2."""

import numpy as np


def sample(level: int, n: int, rng: np.random.Generator, damping: float, noise: float) -> tuple[np.ndarray, np.ndarray]:
    """Fine and coarse outputs shaped (n, 2). The coarse path's noise is the sum of the fine path's."""

    def step(state: np.ndarray, h: float, dw: np.ndarray) -> np.ndarray:
        angle, speed = state
        speed = speed - (damping * speed + np.sin(angle)) * h + noise * dw
        return np.array([angle + speed * h, speed])

    def outputs(state: np.ndarray) -> np.ndarray:
        angle, speed = state
        return np.column_stack([angle, speed**2 / 2 + 1 - np.cos(angle)])

    steps = 8 * 2**level
    h = 2 / steps
    fine = coarse = np.array([np.ones(n), np.zeros(n)])
    for _ in range(steps // 2):
        dw = np.sqrt(h) * rng.standard_normal((2, n))
        fine = step(step(fine, h, dw[0]), h, dw[1])
        coarse = step(coarse, 2 * h, dw[0] + dw[1])
    return outputs(fine), outputs(coarse)
