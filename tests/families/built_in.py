"""Random studies of the built-in models. Each function returns a study and its true answer."""

import numpy as np
from scipy import integrate, stats

from tests.families.questions import BIASED, SMOOTH, asked, between, of_law, pick
from tests.models.finance_truth import black_scholes

NORMAL = {"distribution": "norm"}
PAYOFFS = {"call": 2, "put": 1, "digital": 1, "lookback": 1, "down_and_out": 2, "up_and_out": 2, "terminal": 1}


def _knock_out(payoff, strike, barrier, rate, volatility, maturity):
    """By quadrature over the final log return, times the chance that its bridge survives.

    The closed form cancels to nothing when the drift outweighs the noise.
    """
    variance, wall, low = volatility**2 * maturity, np.log(barrier / 100), np.log(strike / 100)
    law = stats.norm(rate * maturity - variance / 2, np.sqrt(variance))
    ends = (low, wall) if payoff == "up_and_out" else (max(low, wall), law.mean() + variance + 10 * law.std())
    x = np.linspace(*ends, 20_001)
    paid = (100 * np.exp(x) - strike) * -np.expm1(-2 * wall * (wall - x) / variance) * law.pdf(x)
    return np.exp(-rate * maturity) * integrate.simpson(paid, x=x)


def option(rng):
    """From a day to 30 years, with barriers from 0.03 to 3 standard deviations away."""
    payoff, maturity, rate = pick(rng, PAYOFFS), between(rng, 1 / 365, 30), rng.uniform(0.005, 0.1)
    volatility = between(rng, 0.05, min(0.8, 2 / np.sqrt(maturity)))
    deviation, scheme = volatility * np.sqrt(maturity), pick(rng, {"milstein": 5, "euler": 1})
    terms = {"payoff": payoff, "maturity": maturity, "rate": rate, "volatility": volatility}
    law = stats.lognorm(deviation, scale=100 * np.exp(rate * maturity - deviation**2 / 2))
    jumps = payoff == "digital" or payoff.endswith("out")
    estimators = SMOOTH if scheme == "milstein" and not jumps else BIASED
    if payoff == "terminal":
        statistics = {"mean": 1, "cdf": 1, "density": 1 * (deviation < 1), "quantile": 1, "variance": deviation < 0.5}
        keys, truth = of_law(rng, law, estimators, statistics)
        return {"model": "gbm", "parameters": terms | {"scheme": scheme}, **keys}, truth
    if payoff != "lookback":
        terms["strike"] = float(law.ppf(rng.uniform(0.05, 0.95)))
    if payoff == "down_and_out":
        terms["barrier"] = 100 * float(np.exp(-deviation * between(rng, 0.03, 3)))
    if payoff == "up_and_out":
        terms["barrier"] = max(100, terms["strike"]) * float(np.exp(deviation * between(rng, 0.1, 3)))
    truth, discount = (_knock_out if "barrier" in terms else black_scholes)(**terms), np.exp(-rate * maturity)
    size = {"digital": 1, "put": min(terms.get("strike", 0), law.std())}.get(payoff, law.std())
    size = min(size, terms["barrier"] - terms["strike"]) if payoff == "up_and_out" else size
    spread = np.sqrt(max(truth, 1e-3 * size * discount) * size * discount)
    shares = (0.02, 0.1) if scheme == "euler" and jumps else (0.003, 0.05)  # there beta = 1/2
    return {"model": "gbm", "parameters": terms | {"scheme": scheme}, **asked(rng, estimators, spread, shares)}, truth


def _linear_sde(rng, start, forcing, constants, horizon, response):
    """dx = (forcing - k x) dt + s dW is normal. `response` is what the forcing adds to its mean."""
    k, s = constants["k"], constants["s"]
    law = stats.norm(start * np.exp(-k * horizon) + response, s * np.sqrt(-np.expm1(-2 * k * horizon) / (2 * k)))
    parameters = {"start": {"x": start}, "drift": {"x": f"{forcing} - k*x"}, "diffusion": {"x": ["s"]}}
    keys, truth = of_law(rng, law, SMOOTH)
    return {"model": "sde", "parameters": parameters | {"constants": constants, "horizon": horizon}, **keys}, truth


def relaxing(rng):
    """An Ornstein-Uhlenbeck process that starts up to 1,000 standard deviations from rest."""
    horizon, s = between(rng, 0.1, 100), between(rng, 0.01, 10)
    k = between(rng, 0.1, 20) / horizon
    start = s / np.sqrt(2 * k) * between(rng, 0.1, 1000) * float(rng.choice([-1, 1]))
    return _linear_sde(rng, float(start), "0", {"k": k, "s": s}, horizon, 0.0)


def forced(rng):
    """A wave of up to 64 periods, often a whole number of them, a pulse, or a switch."""
    horizon, s = between(rng, 0.1, 100), between(rng, 0.01, 10)
    k, kind = between(rng, 0.1, 10) / horizon, pick(rng, {"wave": 3, "pulse": 1, "switch": 1})
    if kind == "wave":
        periods = between(rng, 0.3, 64)
        w = 2 * np.pi * (np.ceil(periods) if rng.random() < 0.4 else periods) / horizon
        forcing, own = "cos(w*t + c)", {"w": float(w), "c": rng.uniform(0, 2 * np.pi)}
        response = (np.exp(1j * own["c"]) * (np.exp(1j * w * horizon) - np.exp(-k * horizon)) / (k + 1j * w)).real
        size = 1 / np.hypot(k, w)
    elif kind == "pulse":
        w, c = horizon * between(rng, 0.003, 0.2), horizon * rng.uniform(0.1, 1)
        forcing, own, size = "exp(-((t - c)/w)**2/2)", {"w": w, "c": c}, w
        share = np.diff(stats.norm(c + k * w * w, w).cdf([0, horizon]))[0]
        response = np.sqrt(2 * np.pi) * w * np.exp(k * (c - horizon) + (k * w) ** 2 / 2) * share
    else:
        c = horizon * (1 - between(rng, 0.01, 0.9))
        forcing, own = "step(t - c)", {"c": c}
        response = size = -np.expm1(-k * (horizon - c)) / k
    a = float(between(rng, 0.1, 5) * s * np.sqrt(min(horizon, 0.5 / k)) / size)
    return _linear_sde(rng, 0.0, f"a*{forcing}", {"k": k, "s": s, "a": a, **own}, horizon, a * response)


def nested_tail(rng):
    """The chance, or the expected excess, of a normal loss beyond its 50% to 99.9% point."""
    p = between(rng, 0.001, 0.5)
    x, kind = float(stats.norm.isf(p)), pick(rng, {"chance": 1, "excess": 1, "shortfall": 1})
    excess = stats.norm.pdf(x) - x * p
    spread = np.sqrt(p - x * excess - excess**2)
    output, truth, spread = {
        "chance": ("step(mean - x)", p, np.sqrt(p * (1 - p))),
        "excess": ("max(mean - x, 0)", excess, spread),
        "shortfall": ("x + max(mean - x, 0)/p", x + excess / p, spread / p),
    }[kind]
    parameters = {"outer": {"z": NORMAL}, "inner": {"w": NORMAL}, "integrand": "z + b*w", "output": output}
    parameters["constants"] = {"b": between(rng, 0.3, 5), "x": x, "p": p}
    shares = np.array([0.01, 0.08]) * min(1, 5 * np.sqrt(p))
    return {"model": "nested", "parameters": parameters, **asked(rng, BIASED, spread, shares)}, truth


def network(rng):
    """Molecules that pass from A to B and decay are binomial in number, and those that flow in are Poisson."""
    horizon, count = between(rng, 0.1, 100), round(between(rng, 10, 1e4))
    a, b = between(rng, 0.2, 5) / horizon, between(rng, 0.1, 3) / horizon
    if rng.random() < 0.5:
        reactions = [{"equation": "A -> B", "rate": a}, {"equation": "B -> 0", "rate": b}]
        law = stats.binom(count, a * (np.exp(-a * horizon) - np.exp(-b * horizon)) / (b - a))
    else:
        reactions = [{"equation": "0 -> B", "rate": count * a}, {"equation": "B -> 0", "rate": b}]
        law = stats.poisson(-count * a / b * np.expm1(-b * horizon))
    method = pick(rng, {"exact": 1, "tau_leaping": 1})
    parameters = {"species": {"A": count, "B": 0}, "reactions": reactions, "horizon": horizon, "output": "B"}
    estimators = {"mlmc": 5, "mc": 1, "ml2r": 2 * (method == "tau_leaping")}
    keys, truth = of_law(rng, law, estimators, {"mean": 3, "variance": 1, "cdf": 1})
    return {"model": "reactions", "parameters": parameters | {"method": method}, **keys}, truth


def mode(rng):
    """u is an eigenfunction of the Laplacian, with up to 40 half waves on a line or 8 by 8 on a square."""
    dimension, centre, spread = pick(rng, {1: 1, 2: 1}), rng.uniform(0, 2), between(rng, 0.1, 1)
    waves = {name: float(round(between(rng, 1, 40 if dimension == 1 else 8))) for name in "mn"[:dimension]}
    shape = "*".join(f"sin({name}*pi*{axis})" for name, axis in zip(waves, "xy"))
    parameters = {
        "dimension": dimension,
        "random": {"a": NORMAL | {"loc": centre, "scale": spread}},
        "constants": waves | {"e": float(np.pi**2 * sum(m * m for m in waves.values()))},
        "forcing": f"a*e*{shape}",
        "output": "u^2",
    }
    estimators = SMOOTH | {"mimc": 3 * (dimension == 2)}
    keys = asked(rng, estimators, spread * np.sqrt(4 * centre**2 + 2 * spread**2) / 2**dimension, (0.01, 0.08))
    return {"model": "poisson", "parameters": parameters, **keys}, (centre**2 + spread**2) / 2**dimension
