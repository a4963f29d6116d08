"""FITS light curves that follow the OGIP timing standard (OGIP/93-003)."""

import io
import warnings

import astropy.units as u
import numpy as np
from astropy.io import fits
from astropy.utils.exceptions import AstropyUserWarning

from .series import BinnedSeries

_COLUMNS = ("TIME", "RATE", "ERROR")
# In order of preference. XMM-Newton's BKG_GTIS are not the source's.
_GTI_EXTENSIONS = ("SRC_GTIS", "GTI", "STDGTI")
# How far a time stamp may lie from the grid, in bins.
_GRID_TOLERANCE = 0.01


def is_fits(content: bytes) -> bool:
    """Whether ``content`` starts as every FITS file does."""
    return content.startswith(b"SIMPLE  =")


def read_ogip(content: bytes, dt: float | None) -> BinnedSeries:
    """Read the first table of rates with errors, and the good time intervals if there are any."""
    with _open(content) as hdus:
        table = _rate_table(hdus)
        header = table.header
        stamps = _times(table, "TIME")
        dt = _bin_width(header, dt)
        _check_grid(stamps, dt)

        counts, errors = _column(table, "RATE") * dt, _column(table, "ERROR") * dt
        is_measured = np.isfinite(counts) & np.isfinite(errors)
        exposure = None
        if "FRACEXP" in _column_names(table):
            exposure = _column(table, "FRACEXP")
            is_measured &= exposure > 0
        return BinnedSeries(
            start=float(stamps[0] - header.get("TIMEPIXR", 0.5) * dt),
            dt=dt,
            counts=np.where(is_measured, counts, np.nan),
            errors=errors,
            exposure=exposure,
            gti=_stated_gti(hdus),
            mjdref=_split_keyword(header, "MJDREF", "MJDREF"),
        )


def _open(content: bytes) -> fits.HDUList:
    with warnings.catch_warnings():
        # astropy only warns of these, and would carry on without the good time intervals.
        for damage in ("File may have been truncated", "Error validating header"):
            warnings.filterwarnings("error", message=damage)
        try:
            return fits.open(io.BytesIO(content), lazy_load_hdus=False)
        except (OSError, AstropyUserWarning) as error:
            raise ValueError("the FITS file is damaged or truncated. Get a fresh copy.") from error


def _rate_table(hdus: fits.HDUList) -> fits.BinTableHDU:
    for hdu in hdus:
        if isinstance(hdu, fits.BinTableHDU) and _column_names(hdu).issuperset(_COLUMNS):
            if len(hdu.data) == 0:
                raise ValueError(f"the table {hdu.name} has no rows. Extract the curve again.")
            return hdu
    raise ValueError(
        f"no table has the columns {', '.join(_COLUMNS)}. Give a binned light curve of rates."
    )


def _column_names(table: fits.BinTableHDU) -> set[str]:
    return {name.upper() for name in table.columns.names}


def _column(table: fits.BinTableHDU, name: str) -> np.ndarray:
    # XMM-Newton writes signalling NaNs, which warn in every operation until replaced.
    with np.errstate(invalid="ignore"):
        values = np.array(table.data[name], dtype=float)
        values[np.isnan(values)] = np.nan
    if values.ndim != 1:
        raise ValueError(f"the column {name} holds several bands. Extract a curve of one band.")
    return values


def _times(table: fits.BinTableHDU, name: str) -> np.ndarray:
    """A column of times in seconds, with the table's TIMEZERO added."""
    header_unit = _time_unit(table.header)
    unit = table.columns[name].unit or header_unit
    zero = _split_keyword(table.header, "TIMEZERO", "TIMEZER")
    return _column(table, name) * _in_seconds(unit) + zero * _in_seconds(header_unit)


def _time_unit(header: fits.Header) -> str:
    return header.get("TIMEUNIT", "s")


def _in_seconds(unit: str) -> float:
    name = unit.strip().lower()
    name = {"sec": "s", "seconds": "s", "days": "d"}.get(name, name)
    try:
        return u.Unit(name).to(u.s)
    except ValueError as error:
        raise ValueError(f"{unit!r} is not a known unit of time. Set it to 's' or 'd'.") from error


def _split_keyword(header: fits.Header, name: str, stem: str) -> float:
    """A keyword's value; its integer and fractional parts take precedence where given."""
    if f"{stem}I" in header:
        return float(header[f"{stem}I"] + header.get(f"{stem}F", 0.0))
    return float(header.get(name, 0.0))


def _bin_width(header: fits.Header, dt: float | None) -> float:
    stated = header.get("TIMEDEL", 0.0) * _in_seconds(_time_unit(header))
    if stated <= 0:
        if dt is None:
            raise ValueError("the header has no TIMEDEL. Pass dt, the bin width in seconds.")
        return dt
    if dt is not None and not np.isclose(dt, stated, rtol=1e-6, atol=0):
        raise ValueError(
            f"the file has bins of {stated:g} s, but dt is {dt:g} s. "
            "Leave dt out, and rebin the light curve afterwards."
        )
    return float(stated)


def _check_grid(stamps: np.ndarray, dt: float) -> None:
    on_grid = np.abs((stamps - stamps[0]) / dt - np.arange(stamps.size)) <= _GRID_TOLERANCE
    if not on_grid.all():
        raise ValueError(
            f"the times leave the grid of {dt:g} s at row {np.argmin(on_grid) + 1}. "
            "Give one row a bin, in order, with a RATE of NaN in the gaps."
        )


def _stated_gti(hdus: fits.HDUList) -> np.ndarray | None:
    for name in _GTI_EXTENSIONS:
        if name in hdus:
            return np.column_stack([_times(hdus[name], "START"), _times(hdus[name], "STOP")])
    return None
