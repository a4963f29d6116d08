"""Small FITS files, as bytes, for the tests of the readers."""

import io
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits
from astropy.table import Table


def table(name, header=None, units=None, **columns):
    kept = {name: values for name, values in columns.items() if values is not None}
    hdu = fits.BinTableHDU(Table(kept), name=name)
    for column, unit in (units or {}).items():
        hdu.columns[column].unit = unit
    hdu.header.update(header or {})
    return hdu


def gti(intervals, name="GTI", **header):
    start, stop = np.array(intervals, dtype=float).reshape(-1, 2).T
    return table(name, header, Start=start, Stop=stop)


def fits_file(*extensions, image=None):
    buffer = io.BytesIO()
    fits.HDUList([fits.PrimaryHDU(image), *extensions]).writeto(buffer)
    return buffer.getvalue()


def ogip(rate, header=None, more=(), units=None, **columns):
    """A light curve, by default in bins of 10 s from t = 100 s. None leaves a column out."""
    rate = np.asarray(rate, dtype=float)
    defaults = {"TIME": 105 + 10.0 * np.arange(len(rate)), "RATE": rate, "ERROR": rate / 10}
    header = {"TIMEDEL": 10.0} if header is None else header
    return fits_file(table("RATE", header, units, **(defaults | columns)), *more)


def stingray_sample(name):
    path = Path(find_spec("stingray").origin).parent / "tests" / "data" / name
    if not path.is_file():
        pytest.skip(f"this stingray has no {name}")
    return path
