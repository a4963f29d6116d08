"""The first 1024 s of the real kilohertz QPO, against a plain scipy minimisation."""

from functools import cache

import numpy as np
import oracles
import pytest
from astropy.modeling.models import Const1D
from drift.observations import curve_of, fit, periodograms

from astro_whittle import Lorentzian, WhittleFitter, shift_and_add

DT, BAND = 2.0**-11, (700, 1000)


@pytest.fixture(scope="module")
def curve(khz_lightcurve):
    return curve_of(khz_lightcurve.counts[: round(1024 / DT)], DT)


@pytest.fixture(scope="module")
def fits(curve):
    return cache(lambda size: fit(curve, size, BAND, leakage=False))


@pytest.mark.parametrize(
    ("size", "fwhm", "significance"), [(16, 4.0, 3.2), (32, 4.5, 4.4), (64, 4.5, 6.2)]
)
def test_the_means_are_the_references_to_their_last_digit(fits, size, fwhm, significance):
    table = fits(size)
    assert len(table) == 1024 // size
    assert table["success"].all()
    assert table["fwhm"].mean() == pytest.approx(fwhm, abs=0.05)
    assert table["norm"].mean() == pytest.approx(11, abs=0.5)
    assert np.mean(table["norm"] / table["norm_err"]) == pytest.approx(significance, abs=0.05)


def test_faint_segments_stay_on_the_line(fits):
    table = fits(8)
    assert np.abs(table["x_0"] - np.repeat(fits(32)["x_0"], 4)).max() < 3 * 4.5
    assert table["norm"].mean() == pytest.approx(11, abs=0.5)
    # Many 8 s likelihoods have several minima, so the reference's widths depend on its starts.
    error = table["fwhm"].std() / len(table) ** 0.5
    assert table["fwhm"].mean() == pytest.approx(3.4, abs=2 * error)


def test_the_broadest_fits_are_true_minima(curve, fits):
    table, freq = fits(8), np.arange(1, 8192) / 8
    band = (freq >= BAND[0]) & (freq <= BAND[1])
    powers = periodograms(curve.counts, 16384)[:, band]
    for row in np.argsort(table["fwhm"])[-3:]:
        start = 2, 11, fits(32)["x_0"][row // 4], 4
        best = oracles.best_fit(lambda *p: oracles.qpo(freq[band], *p), start, powers[row])
        assert table["fwhm"][row] == pytest.approx(best.values[3], abs=0.05 * best.errors[3])


def test_binning_takes_its_share_of_the_norm(curve, fits):
    plain, corrected = fits(32), fit(curve, 32, BAND)
    assert 19 < corrected["norm"].mean() < 21
    assert np.mean(plain["norm"] / corrected["norm"]) == pytest.approx(0.548, abs=0.01)


def test_the_whole_file_is_followed_across_its_gaps(khz_lightcurve):
    table = fit(khz_lightcurve, 32, BAND)
    middles, (starts, stops) = np.array(table["time"])[:, None], khz_lightcurve.gti.T
    assert ((middles - 16 >= starts - 1e-6) & (middles + 16 <= stops + 1e-6)).any(axis=1).all()
    # The mean frequency of each 256 s, from a random-walk model.
    means = [850.0, 851.2, 848.5, 847.6, 852.8, 864.3, 876.8, 883.8, 892.1, 890.0, 883.4, 871.2]
    for block, mean in enumerate(means):
        rows = table[(table["time"] // 256 == block) & table["success"]]
        assert rows["x_0"].mean() == pytest.approx(mean, abs=3 * np.median(rows["x_0_err"]))


def test_alignment_removes_the_drift_from_the_average(curve, fits):
    aligned = shift_and_add(curve, fits(32))
    best = WhittleFitter()(Const1D(2) + Lorentzian(11, 849, 6), aligned, freq_range=BAND)
    # The plain average has a width of 6.01 ± 0.38 Hz and a norm of 11.26 ± 0.49.
    assert best.fwhm_1.value == pytest.approx(4.5, abs=0.38)
    assert best.norm_1.value == pytest.approx(11.26, abs=2 * 0.49)
