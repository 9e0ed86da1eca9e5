"""Time-dependent PDEs: the heat equation, the credit SPDE and Burgers' equation."""

from tests.cases import Contract, Reference

HEAT = {"diffusivity": 1.0, "noise_strength": 10.0, "initial": "0.0*sin(pi*x)", "horizon": 0.25, "output": "u**2"}
SCALAR, WHITE = HEAT | {"noise": "scalar"}, HEAT | {"noise": "white"}
CREDIT = {"start": 5.0, "drift": 0.08090909090909093, "correlation": 0.2, "horizon": 5.0}

# The shock is at 0.3 + a / 4, so u(0.55) is a where a > 1, else 0: its mean is 5/8 and its mean square 19/24.
SHOCK = {
    "random": {"a": {"distribution": "uniform", "loc": 0.5, "scale": 1.0}},
    "initial": "a*step(0.3 - x)",
    "horizon": 0.5,
    "points": [0.55],
}

CONTRACTS = [
    Contract("heat.scalar", "heat", SCALAR, pin=3.78845588, levels=(2, 4), samples=4000, beta=4.0),
    Contract("heat.white", "heat", WHITE, pin=8.06921655, levels=(1, 3), samples=4000, beta=3.0),
    Contract("credit", "credit", CREDIT, pin=0.0181027609, levels=(1, 3), samples=4000, beta=4.0),
    Contract("burgers.shock", "burgers", SHOCK, pin=0.590206261, levels=(1, 4), samples=2000, beta=1.0),
]


def _study(model, parameters, tolerance, **rest):
    return {"model": model, "parameters": parameters, "tolerance": tolerance, **rest}


_HEAT_RUNS = {"seeds": 10, "estimators": ("mlmc", "mimc")}

REFERENCES = [
    Reference("stochastic_heat.scalar_noise", _study("heat", SCALAR, 0.04), 4.137133967903197, **_HEAT_RUNS),
    Reference("stochastic_heat.white_noise", _study("heat", WHITE, 0.08), 8.296898823233544, **_HEAT_RUNS),
    Reference(
        "credit_spde.absorbed_mean_loss", _study("credit", CREDIT | {"output": "loss"}, 0.0003), 0.016699901448655362
    ),
    Reference(
        "credit_spde.absorbed_loss_second_moment",
        _study("credit", CREDIT | {"output": "loss**2"}, 2e-05),
        0.0007904761251153122,
    ),
    Reference("burgers.mean", _study("burgers", SHOCK, 0.01), 5 / 8, seeds=4),
    Reference("burgers.variance", _study("burgers", SHOCK, 0.01, statistic="variance"), 19 / 24 - 25 / 64, seeds=4),
]
