"""A periodic square lattice whose bonds have independent lognormal conductances."""

import numpy as np


def conductivity(c: np.ndarray) -> np.ndarray:
    """The least mean of c (e_1 + grad w)^2, for c shaped (2, n, side, side), by conjugate gradients."""

    def gradient(w: np.ndarray) -> np.ndarray:
        return np.array([np.roll(w, -1, axis) - w for axis in (1, 2)])

    def inflow(current: np.ndarray) -> np.ndarray:
        return sum(np.roll(part, 1, axis) - part for axis, part in zip((1, 2), current))

    def dot(a: np.ndarray, b: np.ndarray) -> np.ndarray:
        return (a * b).mean(axis=(1, 2), keepdims=True) + 1e-300

    waves = 4 * np.sin(np.pi * np.arange(c.shape[-1]) / c.shape[-1]) ** 2
    laplacian = (waves[:, None] + waves)[:, : len(waves) // 2 + 1]  # of constant c, as the preconditioner
    laplacian[0, 0] = np.inf
    energy, residual, direction, before = c[0].mean(axis=(1, 2), keepdims=True), -inflow(c * [[[[1]]], [[[0]]]]), 0, 1
    while (size := dot(residual, z := np.fft.irfft2(np.fft.rfft2(residual) / laplacian))).max() > 1e-9:
        direction = z + size / before * direction
        step = size / dot(direction, image := inflow(c * gradient(direction)))
        energy, residual, before = energy - step * size, residual - step * image, size
    return energy.ravel()


def sample(level: int, n: int, rng: np.random.Generator, sigma: float) -> tuple[np.ndarray, np.ndarray]:
    half = 2 * 2**level
    c = np.exp(sigma * rng.standard_normal((2, n, 2 * half, 2 * half)))
    quarters = c.reshape(2, n, 2, half, 2, half).swapaxes(3, 4).reshape(2, 4 * n, half, half)
    return conductivity(c), conductivity(quarters).reshape(n, 4).mean(axis=1)
