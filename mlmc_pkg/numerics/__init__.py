"""The numerical base: compiled kernels, moments, random numbers and formulas."""
