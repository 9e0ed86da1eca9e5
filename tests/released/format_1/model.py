def sample(level, n, rng):
    z = rng.standard_normal(n)
    return z + 2.0**-level * (1 + z / 4), z + 2.0 ** (1 - level) * (1 + z / 4)
