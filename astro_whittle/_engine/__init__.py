"""Likelihood, optimiser and compiled kernels, on plain arrays."""
