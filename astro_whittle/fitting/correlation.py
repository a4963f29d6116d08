"""Whether leakage ties the powers together, which the Whittle likelihood does not allow for."""

import numpy as np

from ..models.expression import Leaked, summands
from .problem import Problem

# The variance of an amplitude grows by about (Σ share)² / n of itself.
_TOLERATED_VARIANCE = 1.0


def correlation_doubts(problem: Problem) -> list[str]:
    """A sentence if much of the power has leaked in. All of that stems from a few slow waves."""
    leaked = [term for term in summands(problem.term) if isinstance(term, Leaked)]
    if not leaked:
        return []
    free = problem.parameters.setup[0]
    excess = sum(
        problem.expected(free, term) - problem.expected(free, term.term) for term in leaked
    )
    share = np.clip(excess / problem.expected(free), 0.0, 1.0)
    if not share.sum() ** 2 > _TOLERATED_VARIANCE * share.size:
        return []
    return [
        f"Up to {share.max():.0%} of the power has leaked from other frequencies. Such powers are "
        "correlated, so these errors are too small: lengthen the segments, or take errors from "
        "fits to simulate_lightcurve."
    ]
