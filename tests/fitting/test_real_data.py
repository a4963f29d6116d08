"""Fits to real light curves, against plain scipy fits and Masterson et al. (2025)."""

import numpy as np
import pytest
from fitting.routes import both_evaluators, qpo_model, raising_routes, single
from numpy.testing import assert_allclose
from stingray import AveragedPowerspectrum, Powerspectrum

from astro_whittle import LeakageConvolved, WhittleFitter, datasets, guess_model

BAND = (700, 1000)


@pytest.fixture(scope="module")
def khz_spectrum(khz_lightcurve):
    first = khz_lightcurve.truncate(0, 1024 * 2048)
    spectrum = AveragedPowerspectrum(first, 8, norm="leahy", silent=True)
    assert spectrum.m == 128
    return spectrum


def assert_matches_khz_reference(found):
    assert_allclose(found.values, [1.9803, 11.261, 849.354, 6.014], rtol=1e-3)
    assert found.values[2] == pytest.approx(849.354, abs=2e-3)
    # The reference gives the first error to two figures only.
    assert found.errors[0] == pytest.approx(0.0038, abs=5e-5)
    assert_allclose(found.errors[1:], [0.489, 0.138, 0.381], rtol=0.01)
    assert found.statistic == pytest.approx(-1495.018, abs=0.01)


@raising_routes
@both_evaluators
def test_kilohertz_qpo(fit, line, khz_spectrum):
    model = qpo_model((2, 10, 850, 4), line)
    assert_matches_khz_reference(fit(model, khz_spectrum, freq_range=BAND))


def test_kilohertz_qpo_from_a_guess(khz_spectrum):
    model = guess_model(khz_spectrum, "const+lorentzian", freq_range=BAND)
    assert_matches_khz_reference(single(model, khz_spectrum, freq_range=BAND))


def test_kilohertz_qpo_corrected_for_binning(khz_spectrum):
    model = LeakageConvolved(qpo_model((2, 10, 850, 4)), 8, 2**-11)
    _, norm, _, fwhm = single(model, khz_spectrum, freq_range=BAND).values
    assert norm == pytest.approx(11.261 / np.sinc(849.354 / 2048) ** 2, rel=0.01)
    assert fwhm == pytest.approx(6.014 - 1 / (8 * np.pi), abs=0.03)


def fit_1es1927(obsid):
    """Return the fit with a Lorentzian, and its gain over the continuum alone."""
    spectrum = Powerspectrum(datasets.load_1es1927(obsid), norm="frac")
    null, fitter = WhittleFitter(), WhittleFitter()
    null(guess_model(spectrum, "const+powerlaw"), spectrum)
    fitter(guess_model(spectrum, "const+powerlaw+lorentzian"), spectrum)
    return fitter.result, null.result.statistic - fitter.result.statistic


@pytest.mark.usefixtures("data_dir")
@pytest.mark.parametrize(
    ("obsid", "published", "centre", "rms", "gain"),
    [
        ("0915390701", (1.671, 0.036), (1.659, 0.033), 0.191, 93.4),
        ("0931791401", (2.206, 0.046), (2.207, 0.041), 0.147, 84.8),
    ],
)
def test_millihertz_qpos(obsid, published, centre, rms, gain):
    result, found_gain = fit_1es1927(obsid)
    found = 1e3 * np.array([result.model.x_0_2.value, result.errors["x_0_2"]])
    assert result.success
    assert found[0] == pytest.approx(published[0], abs=published[1])
    assert_allclose(found, centre, atol=1e-3)
    assert found_gain == pytest.approx(gain, abs=0.1)
    (row,) = [row for row in result.table() if row["name"] == "rms_2"]
    # The reference integrates the line over all frequencies, which adds up to 3% in rms.
    assert row["value"] == pytest.approx(rms, rel=0.03)


@pytest.mark.usefixtures("data_dir")
@pytest.mark.filterwarnings("ignore::astropy.utils.exceptions.AstropyUserWarning")
def test_no_millihertz_qpo_in_2011():
    assert -0.01 < fit_1es1927("0671860201")[1] < 10
