"""The f-string has quotes within it, which versions of Python print in different ways."""

SCALE = {"load": 1.0}


def load(level, a, b):
    if level > 30:
        raise ValueError(f"no mesh for the load {SCALE['load']}")
    return SCALE["load"] * (a + b) * (1 + 4.0**-level / 50)


def load_and_gauge(level, a, b):
    return {"load": load(level, a, b), "gauge": a * (1 + 4.0**-level / 50)}


def doses(level, n):
    return n
