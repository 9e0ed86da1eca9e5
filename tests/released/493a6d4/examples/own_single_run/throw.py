"""A ball thrown at 45 degrees, with air drag."""

import math


def distance(level: int, speed: float, drag: float) -> float:
    """How far it has gone after 2 seconds, by 8 * 2**level Euler steps."""
    steps = 8 * 2**level
    h = 2 / steps
    x, u, v = 0.0, speed / math.sqrt(2), speed / math.sqrt(2)
    for _ in range(steps):
        slowing = drag * math.hypot(u, v)
        x, u, v = x + u * h, u - slowing * u * h, v - (slowing * v + 9.81) * h
    return x
