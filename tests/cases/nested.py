"""Nested expectations, and expectations as functions of a parameter."""

import numpy as np

from tests.cases import Contract, Reference

NORMAL = {"distribution": "norm", "loc": 0.0, "scale": 1.0}
LINEAR = {
    "constants": {"mu": 0.0, "a": 1.0, "b": 1.0, "K": 1.0},
    "outer": {"z": NORMAL},
    "inner": {"w": NORMAL},
    "integrand": "mu + a*z + b*w",
}
SMOOTH, KINK, STEP = (LINEAR | {"output": f} for f in ("cos(mean)", "max(mean - K, 0)", "step(mean - K)"))

# Given z, X is lognormal with the mean exp(0.2 z + r), so E[mean^2] = exp(0.08 + 2 r).
PATH = {
    "constants": {"r": 0.3},
    "outer": {"z": NORMAL},
    "path": {"start": "exp(0.2*z)", "drift": "r*X", "diffusion": "0.4*X", "horizon": 1},
    "integrand": "X",
    "output": "mean**2",
}

WAVE = {
    "random": {"x": {"distribution": "norm", "loc": 1.0, "scale": 1.0}},
    "integrand": "cos(p*x)",
    "interval": {"p": [0, 1.1]},
}
_P = np.linspace(0, 1.1, 65)

CONTRACTS = [
    Contract("nested.smooth", "nested", SMOOTH, pin=0.649439527, beta=2.0),
    Contract("nested.kink", "nested", KINK, pin=0.0494642743, beta=1.5),
    Contract("nested.step", "nested", STEP, pin=0.109375, beta=0.5),
    Contract("nested.path", "nested", PATH, pin=1.88027757, levels=(2, 4), samples=4000, beta=2.0),
    Contract(
        "parametric", "parametric", WAVE | {"points": np.linspace(0.1, 1.0, 40).tolist()}, pin=0.951363669, samples=2000
    ),
]


def _study(model, parameters, tolerance):
    return {"model": model, "parameters": parameters, "tolerance": tolerance}


REFERENCES = [
    Reference(
        "nested.smooth",
        _study("nested", SMOOTH, 0.001),
        0.6065306597126334,
        estimators=("mlmc", "ml2r", "unbiased"),
    ),
    Reference("nested.call", _study("nested", KINK, 0.0008), 0.08331547058768629),
    Reference("nested.heaviside", _study("nested", STEP, 0.002), 0.15865525393145707),
    Reference("nested.path", _study("nested", PATH, 0.02), np.exp(0.68), estimators=("mlmc", "mimc")),
    Reference("parametric.g_0", _study("parametric", WAVE | {"points": [0.25]}, 0.002), 0.9391021204189157, seeds=0),
    Reference("parametric.g_1", _study("parametric", WAVE | {"points": [0.5]}, 0.002), 0.774463892630508),
    Reference("parametric.g_2", _study("parametric", WAVE | {"points": [1.0]}, 0.0007), 0.32770991402245986, seeds=0),
    Reference("parametric.curve", _study("parametric", WAVE, 0.002), np.cos(_P) * np.exp(-(_P**2) / 2)),
]
