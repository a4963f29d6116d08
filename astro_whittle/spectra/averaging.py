"""The mean periodogram of a light curve, and a length for its segments."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from .._engine.arrays import Array
from .._parallel import chunk_slices
from .segments import fourier_band, raw_powers, report_empty, require_normalisable
from .slicing import slice_lightcurve
from .spectrum import Spectrum, fractional_factor

_USUAL_BINS = 2**14
_BINS_A_BAND = 1000
_SHARE_TO_USE = 0.8


class GoodTime(NamedTuple):
    """The stretches of a light curve that have no gap."""

    lengths: Array  # in bins
    dt: float
    longest_gap: float

    @classmethod
    def of(cls, curve: Any) -> "GoodTime":
        gti, dt = np.asarray(curve.gti, dtype=float), float(curve.dt)
        lengths = np.rint(np.diff(gti)[:, 0] / dt).astype(np.int64)
        return cls(lengths, dt, float((gti[1:, 0] - gti[:-1, 1]).max(initial=0.0)))

    @property
    def seconds(self) -> float:
        return float(self.lengths.sum() * self.dt)

    def longest_segment(self, at_most: float, fewest: int = 1) -> float:
        """The longest that uses most of the good time, in at least ``fewest`` segments."""
        cap = max(round(at_most / self.dt), 1)
        # Time is used best by a length that divides one of the stretches.
        divided = np.unique(self.lengths)[:, None] // np.arange(1, 8 + fewest)
        for size in np.unique(np.append(divided.clip(1, cap), 1))[::-1]:
            count = (self.lengths // size).sum()
            if count >= fewest and count * size >= _SHARE_TO_USE * self.lengths.sum():
                break
        return float(size * self.dt)

    def segment_for_average(self, freq_range: tuple[float, float] | None) -> float:
        """A length that resolves the band and reaches its lower end, as far as the gaps allow."""
        wanted = _USUAL_BINS * self.dt
        if freq_range is not None:
            low, high = freq_range
            wanted = max(wanted, _BINS_A_BAND / (high - low), 1.0 / low if low else 0.0)
        return self.longest_segment(self.in_power_of_two(wanted))

    def in_power_of_two(self, seconds: float) -> float:
        """The least length of 2**k bins that lasts so long."""
        return float(self.dt * 2.0 ** np.ceil(np.log2(seconds / self.dt) - 1e-9))


def averaged_spectrum(curve: Any, segment_size: float, freq_range: Any, norm: str) -> Spectrum:
    """The mean over segments, normalised by their common mean rate as in stingray."""
    slices = slice_lightcurve(curve, segment_size, None, in_step=False)
    layout, band = fourier_band(slices, freq_range, norm)
    power, photons, variance, m = np.zeros(layout.freq.size), 0.0, 0.0, 0
    for rows in chunk_slices(slices.start.size, slices.n_bins):
        counts, variances = slices.read(rows)
        varies = np.ptp(counts, axis=1) > 0.0
        power += raw_powers(counts[varies], band).sum(axis=0)
        photons += counts[varies].sum()
        variance += 0.0 if variances is None else variances[varies].sum()
        m += int(varies.sum())
    report_empty(slices.start.size - m, slices.start.size)

    size = slices.n_bins * slices.dt
    rate = photons / (m * size)
    gaussian = None if variances is None or norm != "leahy" else variance / (m * slices.dt)
    require_normalisable(rate, gaussian, slices.start[0])
    to_fractional = fractional_factor(norm, rate, size, gaussian)
    power *= fractional_factor("none", rate, size) / (to_fractional * m)
    return replace(layout, power=power, m=m * layout.m, rate=rate, to_fractional=to_fractional)
