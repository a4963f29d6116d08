"""The periodogram of a QPO's frequency."""

import warnings
from dataclasses import replace
from typing import Any

import numpy as np
from astropy.utils.exceptions import AstropyUserWarning

from .._engine.arrays import Array
from ..fitting.fitter import WhittleFitter
from ..fitting.guess import guess_model
from ..fitting.result import FitResult
from .tables import column, flags, setting

_FEWEST = 16
_LONGEST_GAP = 0.1  # of the series
_MANY_FILLED = 0.2


def frequency_periodogram(segments: Any) -> FitResult:
    """Fit a power law and a constant to the periodogram of the QPO's frequency.

    A random walk has index 2, and the errors of the frequencies add a constant. Only the
    segments that are ``detected`` and a ``success`` are used. The others, and gaps, are filled by
    straight lines; a gap longer than a tenth of the whole splits the series, and the longest
    part is used.

    Parameters
    ----------
    segments : `~astropy.table.Table`
        From `fit_segments`; or any table with ``time``, ``x_0`` and ``x_0_err``.

    Returns
    -------
    `FitResult`
        Of ``PowerLaw1D + Const1D``, to powers in Hz²/Hz. The index is ``alpha_0`` and the
        constant ``amplitude_1``. ``meta["predicted_constant"]`` is the level that the errors of
        the frequencies predict, and ``meta["filled_share"]`` the share that was interpolated.

    Warns
    -----
    AstropyUserWarning
        If the series is split, or more than a fifth of it is filled: that takes power from high
        frequencies, and steepens the index.
    """
    time, centre, error = (column(segments, name) for name in ("time", "x_0", "x_0_err"))
    good = flags(segments, "detected") & flags(segments, "success")
    good = np.flatnonzero(good & np.isfinite(time + centre + error))
    _require_enough(good.size, time.size)
    step = setting(segments, "segment") or float(np.nanmedian(np.diff(np.sort(time))))
    good = good[np.argsort(time[good])]
    if not np.diff(time[good]).min() > 0.99 * step > 0.0:
        raise ValueError(
            f"Some segments are less than their length, {step:g} s, apart. Give each time once."
        )
    slots = np.append(0, np.cumsum(np.rint(np.diff(time[good]) / step).astype(int)))
    part = _longest_part(slots)
    _require_enough(part.size, time.size)
    good, slots = good[part], slots[part] - slots[part[0]]

    n = slots[-1] + 1
    series = np.interp(np.arange(n), slots, centre[good])
    index = np.arange(1, (n + 1) // 2)
    spectrum = index / (n * step), 2.0 * step / n * np.abs(np.fft.rfft(series)[index]) ** 2
    filled = float(1.0 - slots.size / n)
    if filled > _MANY_FILLED:
        warnings.warn(
            f"{filled:.0%} of the frequencies are interpolated, across gaps and undetected "
            "segments, so the index comes out too steep. Use longer segments.",
            AstropyUserWarning,
            stacklevel=2,
        )
    fitter = WhittleFitter()
    fitter(guess_model(spectrum, "powerlaw+const"), spectrum)
    level = _predicted_level(slots, error[good], step)
    return replace(fitter.result, meta={"predicted_constant": level, "filled_share": filled})


def _require_enough(n_good: int, n_all: int) -> None:
    if n_good < _FEWEST:
        raise ValueError(
            f"{n_good} of {n_all} segments in a row hold a detection, and a periodogram needs "
            f"{_FEWEST}. Use more data, or another segment_size."
        )


def _longest_part(slots: Array) -> Array:
    breaks = np.flatnonzero(np.diff(slots) - 1 > _LONGEST_GAP * (slots[-1] + 1)) + 1
    if not breaks.size:
        return np.arange(slots.size)
    part = max(np.split(np.arange(slots.size), breaks), key=len)
    warnings.warn(
        f"A gap is too long to fill, so only {part.size} of {slots.size} detections are used: the "
        "longest run. Pass the rows of another run to see that one.",
        AstropyUserWarning,
        stacklevel=3,
    )
    return part[_longest_part(slots[part] - slots[part[0]])]


def _predicted_level(slots: Array, errors: Array, step: float) -> float:
    """The mean power of the errors, each of which interpolation spreads over a triangle."""
    sides = np.diff(slots)
    energy = (sides - 1) * (2 * sides - 1) / (6.0 * sides)  # the sum of squares down one side
    weights = 1.0 + np.append(energy, 0.0) + np.append(0.0, energy)
    return float(2.0 * step * (weights * errors**2).sum() / (slots[-1] + 1))
