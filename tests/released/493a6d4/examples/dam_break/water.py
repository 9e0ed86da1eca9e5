"""h_t + (h u)_x = 0 and (h u)_t + (h u^2 + h^2 / 2)_x = 0 on (-1, 1), from rest, with h = 1 beyond the dam at 0."""

import numpy as np

Pair = tuple[np.ndarray, np.ndarray]


def solve(cells: int, heights: np.ndarray) -> np.ndarray:
    """The mean depth in each of 32 stretches at time 0.4, shaped (n, 32). No wave reaches an end by then."""
    state = np.zeros((2, cells, len(heights)))
    state[0] = np.where(np.arange(cells)[:, None] < cells // 2, heights, 1.0)
    for _ in range(cells // 2):  # dt / dx = 0.4, which is stable for waves slower than 2.5
        h, flow = state
        flux, speed = np.array([flow, flow**2 / h + h**2 / 2]), abs(flow / h) + np.sqrt(h)
        faces = flux[:, 1:] + flux[:, :-1] - np.maximum(speed[1:], speed[:-1]) * np.diff(state, axis=1)
        state[:, 1:-1] -= 0.2 * np.diff(faces, axis=1)
    return state[0].reshape(32, -1, len(heights)).mean(axis=1).T


def depth(level: int, n: int, rng: np.random.Generator, height: list[float]) -> Pair:
    heights = rng.uniform(*height, n)
    fine = solve(32 * 2**level, heights)
    return fine, solve(16 * 2**level, heights) if level else fine


def spilled(level: int, n: int, rng: np.random.Generator, height: list[float]) -> Pair:
    fine, coarse = (h[:, 16:].mean(axis=1) - 1 for h in depth(level, n, rng, height))
    return fine, coarse
