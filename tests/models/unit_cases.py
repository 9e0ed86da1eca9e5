"""Studies of the built-in models, each written for any unit of state and of time."""

import math
from collections.abc import Callable
from dataclasses import dataclass

NO_UNITS = {
    "command": "it passes numbers to a user's program and back",
    "umbridge": "it passes numbers to a user's server and back",
}
"""The built-in models that have no case, with the reason."""


@dataclass(frozen=True)
class Case:
    """`parameters(u, s)` is one problem with its states (or money) multiplied by u and its times by s."""

    model: str
    parameters: Callable[[float, float], dict]
    tolerance: float  # for u = s = 1
    powers: tuple[float, float] = (1, 0)  # of u and s, in the unit of the outputs
    pathwise: bool = True  # whether the levels are the same in all units, so that each sample is
    slow: bool = False  # whether it compiles a kernel that the quick tests do not need otherwise

    def unit(self, u, s):
        return u ** self.powers[0] * s ** self.powers[1]


def normal(mean, deviation):
    return {"distribution": "norm", "loc": mean, "scale": deviation}


def market(u, s):
    return {"spot": 100 * u, "rate": 0.05 / s, "dividend": 0.01 / s, "maturity": 0.9 * s}


def gbm(u, s):
    return market(u, s) | {"volatility": 0.2 / math.sqrt(s)}


def basket(u, s):
    """The second asset is quoted in another currency, which the weights convert."""
    assets = {"spot": [100 * u, 90], "weights": [0.5, 0.5 * u], "correlation": 0.3}
    return market(u, s) | assets | {"volatility": [0.2 / math.sqrt(s), 0.3 / math.sqrt(s)]}


def heston(u, s):
    return market(u, s) | {"variance": 0.04 / s, "mean_variance": 0.05 / s, "reversion": 3 / s, "vol_of_vol": 0.25 / s}


def merton(u, s):
    return gbm(u, s) | {"jump_rate": 1.5 / s}


def levy(u, s):
    return gbm(u, s) | {"clock_variance": 0.2 * s, "skew": -0.1 / s}


def option(prices, payoff="call", tolerance=0.1, powers=(1, 0), slow=False, **terms):
    def parameters(u, s):
        strike = {} if payoff == "lookback" else {"strike": 95 * u}
        barrier = {"barrier": 80 * u} if payoff == "down_and_out" else {}
        dates = {"fixings": [s * t for t in terms["fixings"]]} if "fixings" in terms else {}
        return prices(u, s) | {"payoff": payoff} | strike | barrier | terms | dates

    return Case(prices.__name__, parameters, tolerance, powers, slow=slow)


def max_call(u, s):
    """The assets differ in their dividends alone."""
    return gbm(u, s) | {"payoff": "max_call", "strike": 100 * u, "dividend": [0.1 / s, 0.05 / s], "exercise_dates": 3}


def scalar(drift, diffusion, start, constants, **rest):
    return {
        "start": {"x": start},
        "drift": {"x": drift},
        "diffusion": {"x": [diffusion]},
        "constants": constants,
    } | rest


def wells(u, s, offset=0.0, tilt=0.1, noise=0.6, **rest):
    """Two wells at offset +- u, of which the path starts in the shallower."""
    constants = {"k": 1 / s, "u": u, "m": offset, "c": tilt * u / s, "b": noise * u / math.sqrt(s)}
    equation = scalar("k*(x - m) - k*(x - m)^3/u^2 + c", "b", offset - u, constants, output="x - m")
    return equation | {"horizon": "stationary"} | rest


def cubic(u, s):
    """It starts at 0, where nothing but the noise shows a scale."""
    return wells(u, s, noise=1.0, start={"x": 0.0}, horizon=2 * s)


def root(u, s, **rest):
    """The drift is fast and has a root."""
    constants = {"k": 30 / s, "u": u, "b": 2 * math.sqrt(u / s)}
    equation = scalar("k*(u + sqrt(u*max(x, 0)) - 2*x)", "b*sqrt(max(x, 0))", 0.0, constants)
    return equation | {"horizon": s} | rest


def oscillator(u, s):
    """The velocity has the opposite factor to the position."""
    return {
        "start": {"x": 0.0, "v": 0.0},
        "drift": {"x": "k*u^2*v", "v": "-k*(x/u + (x/u)^3)/u - k*v"},
        "diffusion": {"x": [0], "v": ["b"]},
        "constants": {"k": 1 / s, "u": u, "b": 1 / u / math.sqrt(s)},
        "horizon": "stationary",
        "output": "x^2",
    }


def twisted(u, s):
    """The noise does not commute, but only within a few u of the start."""
    return {
        "start": {"x": 0.0, "y": 0.0},
        "drift": {"x": 0, "y": 0},
        "diffusion": {"x": ["b", 0], "y": [0, "b*tanh(x/u)"]},
        "constants": {"u": u, "b": u / math.sqrt(s)},
        "horizon": s,
        "output": "y^2",
    }


def tracking(u, s, fast_noise=0.0):
    """A fast state y, with the opposite factor, follows a nonlinear function of the slow state x."""
    return {
        "start": {"x": 0.0, "y": 1 / u},
        "drift": {"x": "-k*x + k*u*(u*y)^2", "y": "a*(cos(x/u)/u - y)"},
        "diffusion": {"x": ["b", 0], "y": [0, "c"]},
        "constants": {"k": 1 / s, "a": 1e6 / s, "u": u, "b": u / s**0.5, "c": fast_noise * 1e3 / u / s**0.5},
        "horizon": s,
        "output": "x",
    }


def relaxing(u, s, hurst=0.5, **rest):
    constants = {"k": 0.9 / s, "b": u / s**hurst, "u": u}
    return scalar("-k*x", "b", u, constants, horizon=s, hurst=hurst) | rest


def jumping(u, s):
    return relaxing(u, s, jumps={"density": "k*exp(-2*abs(z)/u)/abs(z/u)^1.5/u"}, output="x^2")


def stopped_root(u, s):
    return root(u, s, start={"x": 0.9 * u}, domain={"box": {"x": [0.6 * u, 1.4 * u]}})


def harmonic(u, s, other=None):
    """The two states have opposite factors. As `boundary` is harmonic, the mean is its value at the start, 0.21."""
    v = other or 1 / u
    return {
        "start": {"x": 0.5 * u, "y": 0.2 * v},
        "drift": {"x": 0, "y": 0},
        "diffusion": {"x": ["u*b", 0], "y": [0, "v*b"]},
        "constants": {"u": u, "v": v, "b": 1 / math.sqrt(s)},
        "domain": {"box": {"x": [-u, u], "y": [-v, v]}},
        "horizon": 20.1 * s,
        "source": 0,
        "boundary": "(x/u)^2 - (y/v)^2",
    }


def disc(u, s):
    ball = {"radius": u, "centre": {"x": 0.1 * u, "y": 0.0}}
    return harmonic(u, s, other=u) | {"domain": {"ball": ball}}


def queue(u, s=1.0, load=0.5, offset=0.0):
    """The mean wait of this M/M/1 queue is u load / (1 - load)."""
    times = {"S": {"distribution": "expon", "scale": u}, "A": {"distribution": "expon", "scale": u / load}}
    chain = {"start": {"W": offset}, "random": times, "step": {"W": "max(W + S - A, m)"}}
    return chain | {"constants": {"m": offset}, "output": "W - m"}


def birth_and_death(u, s):
    """A walk on the multiples of u that is drawn to 0 from either side. It would never meet a copy between them."""
    outward = {"B": {"distribution": "bernoulli", "p": 0.3}}
    step = {"W": "W + u*(2*B - 1)*sign(W + u/2)*step(abs(W) + u*B - u/2)"}
    return {"start": {"W": 0.0}, "random": outward, "step": step, "constants": {"u": u}}


def dimerisation(u, s, **rest):
    """Counts have no unit."""
    reactions = [{"equation": "2 P -> D", "rate": 0.0005 / s}, {"equation": "D -> 2 P", "rate": 0.01 / s}]
    return {"species": {"P": 100, "D": 0}, "reactions": reactions, "horizon": 50 * s, "output": "P"} | rest


def nested(output, **rest):
    def parameters(u, s):
        inputs = {"outer": {"z": normal(0.0, 1.0)}, "inner": {"w": normal(0.0, 1.0)}, "integrand": "mu + a*z + b*w"}
        return inputs | {"constants": {"mu": 0.0, "a": u, "b": u, "K": u}, "output": output} | rest

    return parameters


def inner_path(u, s):
    path = {"start": "u*exp(0.2*z)", "drift": "r*X", "diffusion": "b*X", "horizon": s}
    terms = {"outer": {"z": normal(0.0, 1.0)}, "path": path, "integrand": "X", "output": "mean**2"}
    return terms | {"constants": {"u": u, "r": 0.3 / s, "b": 0.4 / math.sqrt(s)}}


def wave(u, s):
    return {"random": {"x": normal(1 / u, 1 / u)}, "integrand": "cos(p*x)", "interval": {"p": [0, 1.1 * u]}}


def permeable(**rest):
    """The domain and the pressure drop are 1, so the permeability alone has a unit."""
    return lambda u, s: {"mean": 0.1 + math.log(u)} | rest


def recharged(u, s):
    return {"mean": 0.1 + math.log(u), "source": "q*(1 + x)", "random": {"q": normal(u, u / 2)}}


def flooded(u, s):
    return {"mean": 0.1 + math.log(u), "horizon": 0.4 / u, "dimension": 1}


def poisson(u, s):
    inputs = {"xi": normal(u, u / 2), "eta": normal(u, u / 2)}
    return {"random": inputs, "forcing": "2*xi*pi**2*sin(pi*x)*sin(pi*y)", "boundary": "eta*x*sin(pi*y)"}


def heat(u, s, **rest):
    rod = {"diffusivity": 1 / s, "noise_strength": u / math.sqrt(s), "horizon": 0.23 * s}
    return rod | {"initial": "a*sin(pi*x)", "constants": {"a": u}} | rest


def credit(u, s):
    return {"start": 4.9 * math.sqrt(s), "drift": 0.08 / math.sqrt(s), "horizon": 5 * s}


def shock(u, s):
    """Lengths are multiplied by u, so that speeds are by u / s."""
    speed = {"a": {"distribution": "uniform", "loc": 0.5 * u / s, "scale": u / s}}
    place = {"domain": [0, u], "points": [0.55 * u], "constants": {"c": 0.3 * u}}
    return place | {"random": speed, "initial": "a*step(c - x)", "horizon": 0.5 * s}


NONE, SQUARE = (0, 0), (2, 0)
CASES = {
    "gbm.call": option(gbm),
    "gbm.asian": option(gbm, "asian"),
    "gbm.fixings": option(gbm, "asian", fixings=[0.2, 0.5, 0.9]),
    "gbm.lookback": option(gbm, "lookback"),
    "gbm.barrier": option(gbm, "down_and_out"),
    "gbm.shifted_barrier": option(gbm, "down_and_out", scheme="euler"),
    **{
        f"gbm.digital_{way}": option(gbm, "digital", 0.005, NONE, smoothing=way)
        for way in ("conditional", "splitting", "change_of_measure")
    },
    "gbm.digital_delta": option(gbm, "digital", 0.001, (-1, 0), greek="delta"),
    "gbm.vega": option(gbm, "call", 0.5, (1, 0.5), greek="vega"),
    "gbm.mixed": option(gbm, precision="mixed"),
    "gbm.mixed_digital": option(gbm, "digital", 0.005, NONE, precision="mixed", smoothing="none"),
    "gbm.mixed_lookback": option(gbm, "lookback", precision="mixed"),
    "gbm.mixed_barrier": option(gbm, "down_and_out", precision="mixed"),
    "basket.call": option(basket),
    "basket.barrier": option(basket, "down_and_out"),
    "basket.digital": option(basket, "digital", 0.005, NONE),
    "heston.call": option(heston),
    "heston.asian": option(heston, "asian"),
    "heston.barrier": option(heston, "down_and_out"),
    "heston.vega": option(heston, "call", 0.5, (1, 0.5), greek="vega"),
    "merton.lookback": option(merton, "lookback", 0.3),
    "merton.digital": option(merton, "digital", 0.005, NONE),
    "levy.call": option(levy),
    "levy.asian": option(levy, "asian", clock="inverse_gaussian"),
    "bermudan.put": Case("bermudan", lambda u, s: gbm(u, s) | {"strike": 100 * u}, 0.05),
    "bermudan.max_call": Case("bermudan", max_call, 0.1),
    "sde.wells": Case("sde", wells, 0.05, pathwise=False),
    "sde.offset": Case("sde", lambda u, s: wells(u, s, offset=1e6 * u), 0.05, pathwise=False),
    "sde.cubic": Case("sde", cubic, 0.02, pathwise=False),
    "sde.root": Case("sde", root, 0.01, pathwise=False, slow=True),
    "sde.stationary_root": Case("sde", lambda u, s: root(u, s, horizon="stationary"), 0.01, pathwise=False, slow=True),
    "sde.oscillator": Case("sde", oscillator, 0.02, SQUARE, pathwise=False, slow=True),
    "sde.twisted": Case("sde", twisted, 0.01, SQUARE, slow=True),
    "sde.stiff": Case("sde", tracking, 0.01, pathwise=False, slow=True),
    "sde.extreme": Case("sde", lambda u, s: relaxing(u, s, output="running_max(x)"), 0.01, slow=True),
    "sde.fractional": Case("sde", lambda u, s: relaxing(u, s, hurst=0.3), 0.02, slow=True),
    "sde.jumps": Case("sde", jumping, 0.03, SQUARE, slow=True),
    "feynman_kac.box": Case("feynman_kac", harmonic, 0.01, NONE, pathwise=False),
    "feynman_kac.ball": Case("feynman_kac", disc, 0.01, NONE, slow=True),
    "feynman_kac.root": Case("feynman_kac", stopped_root, 0.003, (0, 1), pathwise=False, slow=True),
    "markov_chain.queue": Case("markov_chain", queue, 0.05, pathwise=False),
    "markov_chain.offset": Case("markov_chain", lambda u, s: queue(u, offset=1e6 * u), 0.05, pathwise=False),
    "markov_chain.lattice": Case("markov_chain", birth_and_death, 0.05, pathwise=False, slow=True),
    "reactions.exact": Case("reactions", dimerisation, 0.2, NONE),
    "reactions.leaping": Case("reactions", lambda u, s: dimerisation(u, s, method="tau_leaping"), 0.2, NONE),
    "nested.kink": Case("nested", nested("max(mean - K, 0)"), 0.005),
    "nested.adaptive": Case("nested", nested("step(mean - K)", adaptive=True), 0.01, NONE),
    "nested.path": Case("nested", inner_path, 0.05, SQUARE, slow=True),
    "parametric": Case("parametric", wave, 0.01, NONE),
    "darcy.flux": Case("darcy", permeable(), 0.03),
    "darcy.pressure": Case("darcy", permeable(output="pressure", points=[[0.3, 0.5]]), 0.01, NONE),
    "darcy.travel_time": Case("darcy", permeable(output="travel_time"), 0.05, (-1, 0)),
    "darcy.reduced": Case("darcy", permeable(cells=16, basis_sizes=[2, 4]), 0.03),
    "darcy.source": Case("darcy", recharged, 0.05),
    "two_phase": Case("two_phase", flooded, 0.01, NONE),
    "poisson": Case("poisson", poisson, 0.01),
    "heat.scalar": Case("heat", heat, 0.002, SQUARE),
    "heat.white": Case("heat", lambda u, s: heat(u, s, noise="white"), 0.002, SQUARE),
    "credit": Case("credit", credit, 0.001, NONE),
    "burgers": Case("burgers", shock, 0.03, (1, -1)),
}
