"""A European call in which the level is the number of mantissa bits that the arithmetic keeps.

Short numbers are emulated by rounding after each operation, with the exponent left wide.
"""

import numpy as np


def rounded(x, bits):
    """To the nearest number with `bits` stored bits of mantissa: 10 is half precision, and 52 is double."""
    mantissa, exponent = np.frexp(x)
    return np.ldexp(np.rint(mantissa * 2.0 ** (bits + 1)), exponent - bits - 1)


def sample(level, n, rng, bits, spot=100, strike=100, rate=0.05, volatility=0.2, maturity=1, steps=8):
    h = maturity / steps

    # Both paths round the same double-precision normals, so the coarse one is just the level below.
    z = rng.standard_normal((steps, n))

    def payoff(width):
        def short(x):
            return rounded(x, width)

        drift, deviation = short((rate - volatility**2 / 2) * h), short(volatility * np.sqrt(h))
        price = short(np.full(n, float(spot)))
        for growth in short(np.exp(short(drift + short(deviation * short(z))))):
            price = short(price * growth)
        return short(short(np.exp(-rate * maturity)) * np.maximum(short(price - short(strike)), 0))

    return payoff(bits[level]), payoff(bits[level - 1]) if level else None
