"""The reasons not to trust a track."""

import numpy as np

from .._engine.arrays import Array
from .marginal import FIRST_NORM, FIRST_WIDTH, LEVEL, VARIANCE
from .tracking import SIGNIFICANT, Solution, coarse_grid, noise_logs

_MOVES = 9.0  # The gain over a steady line that makes a drift real: 3σ.


def flags_of(solution: Solution, errors: Array) -> dict[str, str]:
    """Each doubt's name and message. ``errors`` are those of the solution's values."""
    if not solution.gain > SIGNIFICANT:
        return {
            "noise": f"No QPO is detected: the track gains {solution.gain:.1f} in -2 ln L, "
            f"and noise can gain {SIGNIFICANT:g}. Its values mean nothing. Check freq_range."
        }
    data, values, flags = solution.marginal.data, solution.values, {}
    (low, high), fwhm = data.problem.spectrum.span, values[FIRST_WIDTH]
    margin = max(0.5 * fwhm, 2.0 * solution.marginal.spacing)
    at_edge = solution.paths.mean(lambda x: (x < low + margin) | (x > high - margin)) > 0.2
    if at_edge.any():
        flags["edge"] = (
            f"The QPO reaches the edge of the band at t = {data.time[at_edge][0]:.10g} s, and may "
            "leave it, which biases every value. Widen freq_range."
        )
    if absent := _absences(solution):
        spans = ", ".join(
            f"{data.time[a]:.10g} to {data.time[b - 1]:.10g} s" for a, b in absent[:3]
        )
        flags["lost"] = (
            f"From t = {spans} noise alone fits better: the QPO fades, jumps or leaves the band, "
            "and the track there is a guess. Widen freq_range, or leave that time out."
        )
    still = np.append(0.0, values[LEVEL:])
    if solution.marginal.statistics(still, still[:1])[0] < solution.fits.statistic[0] + _MOVES:
        flags["steady"] = (
            "No drift is measured: a steady line fits about as well. The errors of "
            "the centres hold only if the QPO is truly steady; then fit the averaged spectrum."
        )
    if (spread := data.spread(values[VARIANCE])) > 0.5 * np.hypot(fwhm, 1.0 / data.duration):
        flags["fast"] = (
            f"The centre moves by {spread:.2g} Hz rms within a segment, too far to tell the width "
            "from the drift. Lower segment_size; and check that the band holds one QPO only."
        )
    if not solution.bounds[0, FIRST_WIDTH] < fwhm < solution.bounds[1, FIRST_WIDTH]:
        flags["width"] = (
            f"The width ends on a limit, at {fwhm:.3g} Hz. Raise segment_size for a line narrower "
            "than a bin, or widen freq_range for a broad one."
        )
    if not (solution.fits.success[0] and np.isfinite(errors[LEVEL:]).all()):
        flags["unconverged"] = "The fit did not reach a clear minimum. Try another segment_size."
    return flags


def _absences(solution: Solution) -> list[tuple[int, int]]:
    """The ranges of segments that hold neither the fitted QPO nor a fainter, broader one."""
    data, faint = solution.marginal.data, solution.values.copy()
    absent = noise_logs(data, solution.values[LEVEL])
    running = np.append(0.0, 2.0 * np.cumsum(solution.paths.logs - absent))
    loss = np.maximum.accumulate(running) - running
    # A QPO that is there loses x to noise alone with a chance of exp(-x/2) from each start.
    limit = 2.0 * np.log(1000.0 * loss.size)
    if loss.max() < limit:
        return []
    faint[[FIRST_NORM, FIRST_WIDTH]] *= 0.5, 2.0
    faint_gains = coarse_grid(data, faint).paths(faint).logs - absent
    starts = np.flatnonzero(loss == 0.0)
    deepest = [
        int(first + run.argmax())
        for first, run in zip(starts, np.split(loss, starts[1:]), strict=True)
    ]
    return [
        (first, stop)
        for first, stop in zip(starts.tolist(), deepest, strict=True)
        if loss[stop] > limit and faint_gains[first:stop].sum() < 0.0
    ]
