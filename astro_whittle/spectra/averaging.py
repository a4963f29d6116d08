"""The mean periodogram of a light curve."""

from dataclasses import replace
from typing import Any

import numpy as np

from .._parallel import chunk_slices
from .segments import fourier_band, raw_powers, report_empty, require_normalisable
from .slicing import slice_lightcurve
from .spectrum import Spectrum, fractional_factor


def averaged_spectrum(curve: Any, segment_size: float, freq_range: Any, norm: str) -> Spectrum:
    """The mean over segments, normalised by their common mean rate as in stingray."""
    slices = slice_lightcurve(curve, segment_size, None, in_step=False)
    layout, band = fourier_band(slices, freq_range, norm)
    power, photons, variance, m = np.zeros(layout.freq.size), 0.0, 0.0, slices.start.size
    n_empty = 0
    # A faint source leaves some segments empty. Without those, its rate would be too high.
    for rows in chunk_slices(m, slices.n_bins):
        counts, variances = slices.read(rows)
        power += raw_powers(counts, band).sum(axis=0)
        photons += counts.sum()
        variance += 0.0 if variances is None else variances.sum()
        n_empty += int((np.ptp(counts, axis=1) == 0.0).sum())
    if n_empty == m:
        report_empty(n_empty, m)

    size = slices.n_bins * slices.dt
    rate = photons / (m * size)
    gaussian = None if variances is None or norm != "leahy" else variance / (m * slices.dt)
    require_normalisable(rate, gaussian, slices.start[0])
    to_fractional = fractional_factor(norm, rate, size, gaussian)
    power *= fractional_factor("none", rate, size) / (to_fractional * m)
    return replace(layout, power=power, m=m * layout.m, rate=rate, to_fractional=to_fractional)
