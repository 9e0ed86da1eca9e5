"""Option prices by formulas and quadrature, which share nothing with the samplers."""

import numpy as np
from scipy import integrate, special, stats

Phi = special.ndtr


def black_scholes(payoff="call", spot=100, strike=100, rate=0.05, volatility=0.2, maturity=1, barrier=None):
    """Also continuous lookbacks and barriers, the latter by the method of images."""
    discount, deviation = np.exp(-rate * maturity), volatility * np.sqrt(maturity)
    power = 2 * rate / volatility**2

    def d2(start, level):
        return (np.log(start / level) + rate * maturity) / deviation - deviation / 2

    def above(start, level):
        """The value of S(T) - strike, paid where S(T) > level."""
        return start * Phi(d2(start, level) + deviation) - discount * strike * Phi(d2(start, level))

    def alive(start):
        beyond = above(start, max(strike, barrier))
        return beyond if payoff == "down_and_out" else above(start, strike) - beyond

    if payoff == "lookback":
        d1 = d2(spot, spot) + deviation
        bonus = (discount * Phi(power * deviation - d1) - Phi(-d1)) / power
        return spot * (Phi(d1) - discount * Phi(d1 - deviation) + bonus)
    if barrier:
        return alive(spot) - (barrier / spot) ** (power - 1) * alive(barrier**2 / spot)
    if payoff == "digital":
        return discount * Phi(d2(spot, strike))
    return above(spot, strike) - (payoff == "put") * (spot - discount * strike)


def greek(greek, **terms):
    key = {"delta": "spot", "vega": "volatility"}[greek]
    up, down = (black_scholes(**terms | {key: terms[key] * factor}) for factor in (1 + 1e-5, 1 - 1e-5))
    return (up - down) / (2e-5 * terms[key])


def heston(payoff, spot, strike, rate, maturity, variance, mean_variance, reversion, vol_of_vol, correlation):
    """By Fourier inversion along Im u = -1/2 (Lewis, 2001)."""

    def transform(u):
        b = reversion - 1j * correlation * vol_of_vol * u
        d = np.sqrt(b**2 + vol_of_vol**2 * (1j * u + u**2))
        g, decay = (b - d) / (b + d), np.exp(-d * maturity)
        drift = reversion * mean_variance * ((b - d) * maturity - 2 * np.log((1 - g * decay) / (1 - g)))
        return np.exp((drift + variance * (b - d) * (1 - decay) / (1 - g * decay)) / vol_of_vol**2)

    def call(strike):
        u = np.linspace(0, 2000, 200_001)
        wave = np.exp(1j * u * (np.log(spot / strike) + rate * maturity))
        integral = integrate.trapezoid((wave * transform(u - 0.5j)).real / (u**2 + 0.25), u)
        return spot - np.sqrt(spot * strike * np.exp(-rate * maturity)) * integral / np.pi

    if payoff == "digital":
        return (call(strike - 0.01) - call(strike + 0.01)) / 0.02
    return call(strike) - (payoff == "put") * (spot - np.exp(-rate * maturity) * strike)


def merton_mixture(t, rate, volatility, jump_rate, jump_mean, jump_std):
    """The log return over a time t is a mixture of normals: their weights, means and variances."""
    jumps = np.arange(80)
    drift = rate - volatility**2 / 2 - jump_rate * np.expm1(jump_mean + jump_std**2 / 2)
    weights = np.exp(special.xlogy(jumps, jump_rate * t) - jump_rate * t - special.gammaln(jumps + 1))
    return weights, drift * t + jumps * jump_mean, volatility**2 * t + jumps * jump_std**2


def levy_mixture(t, rate, volatility, clock, clock_variance, skew):
    """As `merton_mixture`, by the trapezoidal rule in the logarithm of the clock."""
    exponent, shape = clock_variance * (skew + volatility**2 / 2), t / clock_variance
    times, spacing = np.exp(np.arange(-40, 6, 0.05)), 0.05
    if clock == "gamma":
        density, drift = stats.gamma.pdf(times, shape, scale=clock_variance), np.log(1 - exponent)
    else:
        density, drift = stats.invgauss.pdf(times, 1 / shape, scale=t * shape), np.sqrt(1 - 2 * exponent) - 1
    weights = density * times * spacing
    weights[0] += 1 - weights.sum()
    return weights, rate * t + drift * shape + skew * times, volatility**2 * times


def mixed_price(mixture, payoff, spot, strike, rate, maturity, **law):
    """A call, put, digital or lookback on a price whose log returns are independent mixtures of normals."""
    discount = np.exp(-rate * maturity)
    if payoff == "lookback":
        return spot * (1 - discount * _mean_minimum(lambda t: mixture(t, rate, **law), maturity))
    weights, means, variances = mixture(maturity, rate, **law)
    d = (np.log(spot / strike) + means) / np.sqrt(variances)
    if payoff == "digital":
        return discount * weights @ Phi(d)
    put = discount * weights @ (strike * Phi(-d) - spot * np.exp(means + variances / 2) * Phi(-d - np.sqrt(variances)))
    return put + (payoff == "call") * (spot - discount * strike)


def _mean_minimum(mixture, maturity, steps=1024):
    """E[min S] / S(0) by Spitzer's identity on three grids, extrapolated in the root of their spacing."""

    def capped(t):
        weights, means, variances = mixture(t)
        d = means / np.sqrt(variances)
        return weights @ (Phi(d) + np.exp(means + variances / 2) * Phi(-d - np.sqrt(variances)))

    caps, ends = np.array([capped(maturity * k / steps) for k in range(1, steps + 1)]), []
    for stride in (1, 2, 4):
        minima = [1.0]
        for n in range(1, steps // stride + 1):
            minima.append(caps[stride - 1 :: stride][:n] @ minima[::-1] / n)
        ends.append(minima[-1])
    return np.polyfit(np.sqrt([1, 2, 4]), ends, 2)[-1]
