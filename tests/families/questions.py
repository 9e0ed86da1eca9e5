"""What is asked of a random model: a statistic, an estimator and a tolerance."""

import numpy as np

BIASED = {"mlmc": 5, "mc": 1, "mlqmc": 2, "ml2r": 2}
SMOOTH = BIASED | {"unbiased": 1}
"""`unbiased` is asked only where the theory allows it: beta = 2 and gamma = 1."""
STATISTICS = {"mean": 3, "variance": 1, "cdf": 1, "density": 1, "quantile": 1}


def between(rng, low, high):
    """Uniform on a log scale."""
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def pick(rng, weights):
    names = list(weights)
    return names[rng.choice(len(names), p=np.array(list(weights.values())) / sum(weights.values()))]


def asked(rng, estimators, spread, shares=(0.003, 0.05)):
    """A tolerance that is a share of `spread`, the error of one plain sample. `mc` gets the looser half."""
    estimator = pick(rng, estimators)
    low = np.sqrt(shares[0] * shares[1]) if estimator == "mc" else shares[0]
    return {"estimator": estimator, "tolerance": float(spread) * between(rng, low, shares[1])}


def of_law(rng, law, estimators, statistics=STATISTICS):
    """Keys that ask for a statistic of a SciPy distribution, and its value."""
    kind = pick(rng, statistics)
    if kind == "mean":
        return asked(rng, estimators, law.std()), law.mean()
    p = rng.uniform(0.02, 0.98)
    x, spread = float(law.ppf(p)), np.sqrt(p * (1 - p))
    if kind == "variance":
        statistic, truth, spread = kind, law.var(), law.var() * np.sqrt(law.stats("k") + 2)
    elif kind == "cdf":
        statistic, truth, spread = {kind: [x]}, law.cdf(x), max(spread, 0.2)
    elif kind == "density":
        statistic, truth, spread = {kind: [x]}, law.pdf(x), 1 / law.std()
    else:
        statistic, truth, spread = {kind: [p]}, x, spread / law.pdf(x)
    estimators = {name: weight for name, weight in estimators.items() if name != "unbiased" or kind == "variance"}
    return asked(rng, estimators, spread, (0.01, 0.08)) | {"statistic": statistic}, truth
