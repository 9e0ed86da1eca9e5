"""Choosing the levels and the number of samples on each. Nothing here draws a sample or writes a file."""
