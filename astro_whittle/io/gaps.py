"""Find and fill the gaps of a binned series.

A run is a row ``(first, stop)`` of bin indices, with ``stop`` excluded as in a slice.
"""

from dataclasses import replace

import numpy as np

from .series import BinnedSeries

# Roughly the chance that a Poisson light curve without gaps is given one.
_FALSE_ALARM_PROBABILITY = 1e-6
# The rate beside a run of zeros comes from this many bins that are not empty.
_FLANK_BINS = 100


def find_runs(flags: np.ndarray) -> np.ndarray:
    """The runs of consecutive true values."""
    return np.flatnonzero(np.diff(flags, prepend=False, append=False)).reshape(-1, 2)


def flag_runs(runs: np.ndarray, size: int) -> np.ndarray:
    """An array of ``size`` flags, true inside the runs."""
    flags = np.zeros(size, dtype=bool)
    for first, stop in runs:
        flags[first:stop] = True
    return flags


def stated_good_bins(series: BinnedSeries) -> np.ndarray:
    """Flag the bins that have a value and whose middle is in the file's good time."""
    good = np.isfinite(series.counts)
    if series.gti is not None:
        runs = np.searchsorted(series.centres(np.arange(good.size)), series.gti)
        good &= flag_runs(runs, good.size)
    return good


def find_dropouts(series: BinnedSeries, good: np.ndarray) -> np.ndarray:
    """The runs of zeros, among the good bins, that are too long to be chance.

    Of n photons spread evenly over a run and the stretch beside it, all land in the
    stretch with probability (its share of the exposure)**n. The rate is thus a local
    one, so the quiet part of a flaring source is no gap. Either side may give the
    evidence, so that one gap cannot hide its neighbour.
    """
    empty = good & (series.counts == 0)
    runs = find_runs(empty)
    occupied = np.flatnonzero(good & ~empty)
    if runs.size == 0 or occupied.size == 0:
        return runs[:0]

    photons = _running_total(_photons(series, occupied))
    exposure = _running_total(
        good if series.exposure is None else np.where(good, series.exposure, 0)
    )
    first, stop = exposure[runs.T]
    at_run = np.searchsorted(occupied, runs[:, 0])
    before = np.maximum(at_run - _FLANK_BINS, 0)
    after = np.minimum(at_run + _FLANK_BINS, occupied.size)

    surprise = np.zeros(len(runs))
    for flank_photons, flank_exposure in [
        (photons[at_run] - photons[before], first - exposure[occupied[before]]),
        (photons[after] - photons[at_run], exposure[occupied[after - 1] + 1] - stop),
    ]:
        # A run at an end of the curve has nothing on one side.
        ratio = (stop - first) / np.where(flank_exposure > 0, flank_exposure, np.inf)
        surprise = np.maximum(surprise, flank_photons * np.log1p(ratio))
    return runs[surprise > np.log(good.size / _FALSE_ALARM_PROBABILITY)]


def fill_gaps(
    series: BinnedSeries, good: np.ndarray, max_gap: float
) -> tuple[BinnedSeries, np.ndarray]:
    """Interpolate across inner gaps of up to ``max_gap`` seconds; also give the new good bins."""
    gaps = find_runs(~good)
    first, stop = gaps.T
    # Three bins of 0.1 s must count as 0.3 s in spite of rounding.
    is_short = (stop - first) * series.dt <= max_gap * (1 + 1e-9)
    gaps = gaps[is_short & (first > 0) & (stop < good.size)]
    if gaps.size == 0:
        return series, good
    filled = flag_runs(gaps, good.size)
    ends = np.unique(gaps - [1, 0])

    def interpolate(values: np.ndarray) -> np.ndarray:
        values = values.copy()
        values[filled] = np.interp(np.flatnonzero(filled), ends, values[ends])
        return values

    errors = None if series.errors is None else interpolate(series.errors)
    return replace(series, counts=interpolate(series.counts), errors=errors), good | filled


def _photons(series: BinnedSeries, bins: np.ndarray) -> np.ndarray:
    """The photons behind these bins: corrected rates tell them by their signal-to-noise ratio."""
    counts = series.counts[bins]
    if series.errors is None:
        return counts
    errors = series.errors[bins]
    return (counts.clip(min=0) / np.where(errors > 0, errors, np.inf)) ** 2


def _running_total(values: np.ndarray) -> np.ndarray:
    """The sum of the values before each index, up to and including ``len(values)``."""
    total = np.zeros(values.size + 1)
    np.cumsum(values, out=total[1:])
    return total
