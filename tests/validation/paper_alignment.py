"""Appendix C: how much shift-and-add narrows a QPO that does not drift."""

from functools import cache

import numpy as np
from paper_case import CENTRE, SYMBOLS, generator, qpo_model
from paper_lightcurves import DT, RATE, SOURCE_NORM
from paper_report import new_figure, plot_estimates
from paper_sample import mean_of

from astro_whittle import WhittleFitter, fit_segments, shift_and_add, simulate_lightcurve

DURATION = 384  # a multiple of each segment size
BAND = (CENTRE - 75.0, CENTRE + 75.0)
PUBLISHED = {16: "about -0.15", 24: "under 0.1 in size"}


def _changes(curve, segment_size):
    """The fit to the aligned average, less that to the straight average of the same segments."""
    segments = fit_segments(curve, segment_size, BAND, workers=1)
    segments = segments[segments["success"]]
    unshifted = segments.copy()
    unshifted["x_0"] = CENTRE
    aligned, straight = (
        WhittleFitter()(qpo_model(), shift_and_add(curve, table), freq_range=BAND).parameters
        for table in (segments, unshifted)
    )
    return aligned - straight


@cache
def alignment_changes(sizes):
    """For each segment size and parameter, the mean change that the shifts make."""
    rng, line = generator("alignment"), qpo_model(SOURCE_NORM)[1]
    changes = {size: [] for size in sizes.aligned_segments}
    for _ in range(sizes.aligned_curves):
        curve = simulate_lightcurve(line, DURATION, DT, RATE, extend=1, seed=rng)
        for size, rows in changes.items():
            rows.append(_changes(curve, size))
    return {
        size: dict(zip(SYMBOLS, map(mean_of, np.transpose(rows)), strict=True))
        for size, rows in changes.items()
    }


def narrowing_by_segment_size(sizes):
    changes, figure = alignment_changes(sizes), new_figure(3.6)
    panel = figure.subplots()
    plot_estimates(panel, list(changes), [change["w"] for change in changes.values()])
    panel.axhline(0, color="0.6", linewidth=0.8)
    panel.set(xlabel="Segment size T (s)", ylabel="Change of w (Hz)", xticks=list(changes))
    rows = [
        (f"Change of w, T = {size} s (Hz)", PUBLISHED.get(size, ""), f"{change['w']:+.3f}")
        for size, change in changes.items()
    ]
    rows += [
        (f"Change of {symbol}, T = 16 s", "none", f"{changes[16][symbol]:+.4f}")
        for symbol in ("a", "R", "ν0")
    ]
    return figure, rows
