"""Small observations of a QPO, shared by the tests of the drift analysis. None may be changed."""

from functools import cache

import numpy as np
from stingray import EventList, Lightcurve

from astro_whittle import fit_segments, simulate_drifting_qpo

DT, SIZE, BAND = 2.0**-9, 8, (120, 240)
NORM, X_0, FWHM, RATE = 40.0, 180.0, 2.0, 2000.0
MISSION_START = np.longdouble("500000000.3")
FITTED = ("x_0", "fwhm", "norm", "noise", "rms")


def curve_of(counts, dt=DT, start=0.0, gti=None, **options):
    """A light curve whose first bin begins at ``start``, from which ``gti`` is counted too."""
    time = start + (np.arange(len(counts)) + 0.5) * dt
    gti = start + np.array([[0.0, len(counts) * dt]] if gti is None else gti, dtype=float)
    return Lightcurve(time, counts, dt=dt, gti=gti, skip_checks=True, **options)


def events_of(curve, on_edges=False):
    """The photons of a light curve, anywhere in their bins or on the lower edges."""
    time = np.repeat(curve.time, np.asarray(curve.counts, dtype=int))
    offsets = -0.5 if on_edges else np.random.default_rng(0).uniform(-0.45, 0.45, time.size)
    return EventList(np.sort(time + offsets * curve.dt), gti=curve.gti)


def qpo_counts(duration, norm=NORM, x_0=X_0, drift=0.0, seed=1):
    curve, _ = simulate_drifting_qpo(norm, x_0, FWHM, drift, duration, DT, RATE, seed=seed)
    return np.asarray(curve.counts)


def noise(duration, dt=DT, seed=1):
    return curve_of(np.random.default_rng(seed).poisson(RATE * dt, round(duration / dt)), dt)


def periodograms(counts, n_bins):
    """Leahy powers between zero and the Nyquist frequency, a row a segment."""
    rows = np.reshape(counts, (-1, n_bins)).astype(float)
    return 2 * np.abs(np.fft.rfft(rows)[:, 1:-1]) ** 2 / rows.sum(axis=1, keepdims=True)


def fit(data, size=SIZE, band=BAND, **options):
    return fit_segments(data, size, band, **{"workers": 1, **options})


@cache
def short():
    """Eight segments of a drifting QPO."""
    return curve_of(qpo_counts(64, drift=0.5))


@cache
def drifting():
    """64 segments of a drifting QPO: the curve, the true mean centres and the fits."""
    curve, track = simulate_drifting_qpo(NORM, X_0, FWHM, 0.3, 512, DT, RATE, seed=2)
    return curve, track.reshape(64, -1).mean(axis=1), fit(curve)


def assert_same_fits(table, expected, names=FITTED, within=1e-3):
    """Values agree to this share of their errors, and errors to this share of themselves."""
    assert table["success"].all()
    for name in names:
        error = np.array(expected[f"{name}_err"])
        np.testing.assert_allclose((table[name] - expected[name]) / error, 0, atol=within)
        np.testing.assert_allclose(table[f"{name}_err"], error, rtol=within)
