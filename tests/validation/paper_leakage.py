"""Figure 8: how much leakage broadens a line. Nothing here is random."""

import numpy as np
from paper_case import frequencies, qpo_model
from paper_report import BLUE, new_figure

from astro_whittle import LeakageConvolved, WhittleFitter

SEGMENT_SIZES = np.arange(4, 65, 4)


def broadening(fwhm, segment_size):
    """The width of a plain Lorentzian fitted to the expected periodogram, less the true one."""
    model, freq = qpo_model(fwhm=fwhm), frequencies(segment_size)
    # A large m makes the fitter go on to a precision far below one periodogram's errors.
    best = WhittleFitter()(model, freq, LeakageConvolved(model, segment_size)(freq), m=1e6)
    return best.fwhm_1.value - fwhm


def broadening_by_segment_size(sizes):
    figure, rows = new_figure(3.6), []
    panel = figure.subplots()
    smooth = np.geomspace(SEGMENT_SIZES[0], SEGMENT_SIZES[-1])
    panel.plot(smooth, 1 / (np.pi * smooth), color="0.6", label="1 / (πT)")
    for fwhm, style, color in ((1, "o", "k"), (5, "+", BLUE)):
        excess = {size: broadening(fwhm, size) for size in SEGMENT_SIZES}
        panel.plot(SEGMENT_SIZES, list(excess.values()), style, color=color, label=f"w = {fwhm} Hz")
        rows += [
            (f"Broadening, w = {fwhm} Hz, T = {size} s (Hz)", published, f"{excess[size]:.4f}")
            for size, published in ((4, "0.08"), (32, "insignificant"))
        ]
    panel.set(xlabel="Segment size T (s)", ylabel="Broadening (Hz)", ylim=(0, None))
    panel.legend()
    return figure, rows
