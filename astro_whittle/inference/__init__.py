"""Intervals, tests, the QPO search and the posterior."""
