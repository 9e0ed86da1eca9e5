"""The period of a unit pendulum, at four fidelities."""

import math

from scipy.special import ellipk


def period(level: int, amplitude: float) -> float:
    if level == 0:  # the first correction to small swings
        return 2 * math.pi * (1 + amplitude**2 / 16)
    if level == 1:  # a coarse table
        return 4 * ellipk(math.sin(round(amplitude) / 2) ** 2)
    if level == 2:  # one step of the arithmetic-geometric mean
        return 8 * math.pi / (1 + math.sqrt(math.cos(amplitude / 2))) ** 2
    return 4 * ellipk(math.sin(amplitude / 2) ** 2)
