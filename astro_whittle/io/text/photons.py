"""Turn a column of counts or rates into counts a bin, with the errors that set the noise level."""

import re
import warnings

import numpy as np
from astropy.utils.exceptions import AstropyUserWarning

from .choice import Choice
from .layout import Layout
from .names import Column, Role
from .rounding import decimal_step, significant_step
from .rows import Rows

_PLACEHOLDERS = (-99, -99.9, -99.99, -999, -999.9, -9999, -99999)
# Whole numbers are taken as rates if they would all be whole photons by a chance below this.
_COINCIDENCE = 1e-6
# Numbers that went through single precision are off by less than this, relatively.
_SINGLE_PRECISION = 3e-7


def read_counts(
    rows: Rows, choice: Choice, layout: Layout, dt: float, kind: str | None
) -> tuple[np.ndarray, np.ndarray | None, np.ndarray | None]:
    """The counts of each row, their errors unless they are Poisson's, and the exposed fraction."""
    column = choice.value
    values, errors, exposure = _measurements(rows, choice)
    is_stated = kind is not None
    kind = kind or _kind(column, values, errors, dt, layout)
    scale = dt / (column.per_seconds or 1.0) if kind == "rate" else 1.0

    photons = _whole_photons(values, scale)
    if errors is not None:
        errors = errors * scale
        # stingray takes the noise level from the square of the mean error, too low for few
        # photons. Where the errors only restate the counts, the counts give it exactly.
        if photons is not None and _are_poisson(
            errors, photons, decimal_step(errors / scale) * scale
        ):
            return photons, None, exposure
        return values * scale, errors, exposure
    if photons is not None:
        return photons, None, exposure

    if (values < 0).any():
        row = int(np.argmax(values < 0))
        raise ValueError(
            f"{rows.name(row)} holds {values[row]:g}, which is not a photon count or rate. "
            "Give a column of errors with a curve whose background was subtracted."
        )
    if exposure is not None and kind == "rate":
        # A rate over part of a bin is noisier than the counts of a full bin would be.
        fraction = np.where(exposure > 0, exposure, np.nan)
        return values * scale, np.sqrt(np.nanmean(values) * scale / fraction), exposure
    row = int(np.nanargmax(np.abs(values * scale - np.rint(values * scale)) > 1e-6))
    found = f"{rows.name(row)} holds {values[row]:g}"
    if kind == "counts" and not is_stated:
        raise ValueError(
            f"{found}, which is not a photon count. Give a column of errors, or pass kind= "
            "with counts or rate to say what the values are."
        )
    warnings.warn(
        f"{found}, which is no whole number of photons in {dt:g} s, and the table has no column "
        "of errors. The Leahy normalisation takes the noise as Poisson's: if the values were "
        "corrected or scaled, its level will not be 2.",
        AstropyUserWarning,
        stacklevel=2,
    )
    return values * scale, None, exposure


def _measurements(
    rows: Rows, choice: Choice
) -> tuple[np.ndarray, np.ndarray | None, np.ndarray | None]:
    """Values, errors and exposure, checked; the value is NaN where any of them is missing."""
    values = rows.columns[choice.value.index]
    _refuse(rows, values, np.isinf(values), "is not a photon count or rate")
    errors = exposure = None
    sides = [rows.columns[column.index] for column in choice.errors]
    if sides and (np.abs(sides[0]) > 0).any():
        errors = sides[0] if len(sides) == 1 else (np.abs(sides[0]) + np.abs(sides[1])) / 2
        is_wrong = ((errors < 0) | np.isinf(errors)) & ~np.isnan(values)
        _refuse(rows, errors, is_wrong, "cannot be an error")
        is_placeholder = np.isin(values, _PLACEHOLDERS) & (values < -10 * np.nanmedian(errors))
        _refuse(rows, values, is_placeholder, "seems to stand for a missing value")
        values = np.where(np.isnan(errors), np.nan, values)
    if choice.exposure is not None:
        exposure = rows.columns[choice.exposure.index]
        _refuse(rows, exposure, (exposure < 0) | (exposure > 1.5), "cannot be an exposed fraction")
        values = np.where(exposure > 0, values, np.nan)
    if np.isnan(values).all():
        raise ValueError(f"no bin has a value in {choice.value}. Check how the curve was made.")
    return values, errors, exposure


def _refuse(rows: Rows, values: np.ndarray, is_wrong: np.ndarray, reason: str) -> None:
    if is_wrong.any():
        row = int(np.argmax(is_wrong))
        raise ValueError(
            f"{rows.name(row)} holds {values[row]:g}, which {reason}. "
            "Correct it, or write nan for a missing value."
        )


def _whole_photons(values: np.ndarray, scale: float) -> np.ndarray | None:
    """The photons behind ``values * scale``, if these are whole numbers but for rounding."""
    counts = values * scale
    photons = np.rint(counts)
    if np.nanmin(counts) < 0:
        return None
    misfit = np.nanmax(np.abs(counts - photons))
    rounding = max(decimal_step(values), significant_step(values)) * scale / 2
    tolerance = 1.01 * rounding + _SINGLE_PRECISION * np.nanmax(counts)
    if scale == 1 and misfit > 0 and rounding >= 0.05:
        return None
    if misfit > tolerance:
        return None
    # Rates written too coarsely to tell the photons stay as they are.
    return photons if misfit < 0.25 else counts


def _are_poisson(errors: np.ndarray, photons: np.ndarray, step: float) -> bool:
    """Whether errors are the root of the counts, or one of the usual forms for few counts."""
    occupied = photons > 0
    errors, photons = errors[occupied], photons[occupied]
    gehrels = 1 + np.sqrt(photons + 0.75)
    lower = np.sqrt((photons - 0.25).clip(min=0))
    forms = (np.sqrt(photons), gehrels, (gehrels + lower) / 2)
    tolerance = np.minimum(step / 2, 0.1 * errors)
    return any((np.abs(errors - form) <= tolerance + 1e-3 * form).all() for form in forms)


def _kind(
    column: Column, values: np.ndarray, errors: np.ndarray | None, dt: float, layout: Layout
) -> str:
    """Whether a column holds counts or rates: by its heading, or else by its numbers."""
    if column.role in (Role.COUNTS, Role.RATE):
        return "rate" if column.role is Role.RATE else "counts"
    if re.search(r"^[a-z]?mag", f"{column.name}") or re.search(r"\bmag", column.unit):
        raise ValueError(f"{column} holds magnitudes. Turn them into fluxes, and pass kind=.")
    if dt == 1:
        return "rate"
    is_known = ~np.isnan(values)
    kind = _kind_by_photons(values[is_known], dt)
    if kind is None and errors is not None:
        kind = _kind_by_errors(values[is_known], errors[is_known], dt)
    # Rates in long bins are often written without decimals.
    notes = " ".join(line.text for line in layout.preamble)
    if kind == "counts" and re.search(r"rates?\b|(counts?|cts?|c) ?(/|per) ?s", notes, re.I):
        kind = None if errors is None else _kind_by_errors(values[is_known], errors[is_known], dt)
    elif kind == "counts" and errors is not None and np.nanmean(errors**2) < np.nanmean(values) / 2:
        kind = "rate" if _kind_by_errors(values[is_known], errors[is_known], dt) == "rate" else None
    if kind is None:
        raise ValueError(
            f"{column} may hold counts or rates: neither its heading nor its numbers settle it. "
            "Pass kind= with counts (in a bin) or rate (in a second)."
        )
    return kind


def _kind_by_photons(values: np.ndarray, dt: float) -> str | None:
    """The reading under which the values are whole photons."""
    are_whole = bool((values == np.rint(values)).all())
    # A rate has to land on a whole photon much more closely than any number would.
    chance = min(max(decimal_step(values), significant_step(values)) * dt, 1.0)
    if (are_whole and dt > 0.5) or _whole_photons(values, dt) is None:
        return "counts" if are_whole else None
    distinct = np.count_nonzero(np.unique(values[:100_000]))
    if chance**distinct < (_COINCIDENCE if are_whole else 1e-3):
        return "rate"
    return "counts" if distinct == 0 else None


def _kind_by_errors(values: np.ndarray, errors: np.ndarray, dt: float) -> str | None:
    """The reading under which the errors are near the root of the counts."""
    if not values.sum() > 0:
        return None
    excess = np.sum(errors**2) / values.sum()
    as_counts = 0.8 < excess < 1.25
    # Corrections raise the errors of a rate, but in long bins never to those of as many counts.
    as_rate = 0.8 < excess * dt < np.clip(dt / 2, 1.25, 4)
    return None if as_counts == as_rate else "counts" if as_counts else "rate"
