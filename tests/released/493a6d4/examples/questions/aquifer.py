"""-(k p')' = 8 on (0, 1), with p = 0 at both ends and log k = a cos(pi x) + b cos(2 pi x) / 2 + c cos(3 pi x) / 3."""

import numpy as np


def flow_and_heads(level: int, a: float, b: float, c: float) -> dict[str, float]:
    """The outflow at x = 0, and p at three wells, on 8 * 2**level cells."""
    cells = 8 * 2**level
    x = (np.arange(cells) + 0.5) / cells
    resistance = np.exp(-a * np.cos(np.pi * x) - b * np.cos(2 * np.pi * x) / 2 - c * np.cos(3 * np.pi * x) / 3) / cells
    outflow = 8 * (resistance @ x) / resistance.sum()
    left, middle, right = np.cumsum(resistance * (outflow - 8 * x))[cells // 4 - 1 :: cells // 4][:3]
    return {"outflow": outflow, "left": left, "middle": middle, "right": right}


def flow(level: int, a: float, b: float, c: float) -> float:
    return flow_and_heads(level, a, b, c)["outflow"]
