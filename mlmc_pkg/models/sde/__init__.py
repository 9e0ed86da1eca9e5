"""Stochastic differential equations given as formulas."""
