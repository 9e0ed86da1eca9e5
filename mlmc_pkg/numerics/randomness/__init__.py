"""Random numbers: a pure function of the seed, the level and the block."""
