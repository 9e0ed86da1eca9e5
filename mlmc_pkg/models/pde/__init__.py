"""Partial differential equations with random data."""
