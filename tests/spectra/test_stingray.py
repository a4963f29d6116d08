import copy
import warnings

import numpy as np
import oracles
import pytest
import stingray
from astropy.modeling.models import Const1D
from astropy.utils.exceptions import AstropyUserWarning
from fitting.routes import (
    assert_same_fit,
    both_evaluators,
    joint,
    qpo_model,
    raising_routes,
    row_outcome,
    single,
)
from numpy.testing import assert_allclose

from astro_whittle import LeakageConvolved, WhittleFitter, fit_batch, guess_model

DT, SEGMENT, DURATION, RATE = 1 / 128, 8, 256, 4000
TRUTH = (2, 60, 20, 2)


@pytest.fixture(scope="module")
def lightcurve():
    """Poisson counts around a Gaussian process whose Leahy spectrum is the line of TRUTH."""
    rng = np.random.default_rng(5)
    n = round(DURATION / DT)
    leahy = oracles.lorentzian(np.fft.rfftfreq(n, DT), *TRUTH[1:])
    signal = np.fft.irfft(np.fft.rfft(rng.normal(size=n)) * np.sqrt(leahy * RATE * DT / 2))
    counts = rng.poisson(np.maximum(RATE * DT + signal, 0))
    time = (np.arange(n) + 0.5) * DT
    return stingray.Lightcurve(time, counts, dt=DT, gti=[[0, DURATION]], skip_checks=True)


def average(lightcurve, norm="leahy"):
    return stingray.AveragedPowerspectrum(lightcurve, SEGMENT, norm=norm, silent=True)


@pytest.fixture(scope="module")
def averaged(lightcurve):
    return average(lightcurve)


@pytest.fixture(scope="module")
def dynamical(lightcurve):
    return stingray.DynamicalPowerspectrum(lightcurve, SEGMENT, norm="leahy")


def rms_row(model, spectrum):
    fitter = WhittleFitter()
    fitter(model, spectrum)
    (row,) = [row for row in fitter.result.table() if row["name"] == "rms_1"]
    return row["value"], row["error"]


@raising_routes
@pytest.mark.parametrize("m", [1, 32])
def test_matches_scipy_and_ignores_power_err(fit, m, lightcurve, averaged):
    spectrum = stingray.Powerspectrum(lightcurve, norm="leahy") if m == 1 else copy.copy(averaged)
    spectrum.power_err = np.full(spectrum.freq.size, np.nan)
    band = (spectrum.freq >= 12) & (spectrum.freq <= 30)
    freq, power = spectrum.freq[band], spectrum.power[band]
    expected = oracles.best_fit(lambda *p: oracles.qpo(freq, *p), TRUTH, power, m)
    assert_same_fit(fit(qpo_model(TRUTH), spectrum, freq_range=(12, 30)), expected)


@pytest.mark.parametrize("norm", ["leahy", "frac", "abs", "none"])
@pytest.mark.parametrize("rebin", [False, True])
def test_every_normalisation_gives_the_same_rms(norm, rebin, lightcurve, averaged):
    spectrum = average(lightcurve, norm)
    scale = spectrum.power.mean() / averaged.power.mean()
    start = qpo_model(np.multiply(TRUTH, [scale, scale, 1, 1]))
    rms, error = rms_row(start, spectrum.rebin(f=2) if rebin else spectrum)
    _, area, x_0, fwhm = single(qpo_model(TRUTH), averaged).values
    area *= 0.5 + np.arctan(2 * x_0 / fwhm) / np.pi
    assert rms == pytest.approx(np.sqrt(area / lightcurve.meanrate), rel=3e-3)
    assert abs(rms - np.sqrt(TRUTH[1] / RATE)) < 4 * error


REBINNINGS = {
    "linear": lambda spectrum: spectrum.rebin(f=16),
    "log": lambda spectrum: spectrum.rebin_log(0.1),
    "linear then log": lambda spectrum: spectrum.rebin(f=2).rebin_log(0.1),
}


@raising_routes
@both_evaluators
@pytest.mark.parametrize("leaked", [False, True], ids=["plain", "leaked"])
@pytest.mark.parametrize("kind", REBINNINGS)
def test_the_model_is_averaged_over_wide_bins(fit, line, leaked, kind, averaged):
    def mean(*values):
        native = copy.copy(averaged)
        native.power = oracles.qpo(native.freq, *values)
        if leaked:
            native.power = values[0] + oracles.leaked_lorentzian(native.freq, *values[1:], SEGMENT)
        return REBINNINGS[kind](native).power

    spectrum = REBINNINGS[kind](averaged)
    spectrum.power = mean(*TRUTH)
    model = qpo_model((2.2, 50, 20.3, 2.5), line)
    found = fit(LeakageConvolved(model, SEGMENT) if leaked else model, spectrum)
    errors = np.sqrt(np.diag(oracles.fisher_covariance(mean, TRUTH, spectrum.m)))
    assert_allclose((found.values - TRUTH) / errors, 0, atol=0.03)
    assert_allclose(found.errors, errors, rtol=0.01)


def test_a_sharp_line_in_log_bins_as_wide_as_itself_keeps_its_area(lightcurve):
    native = stingray.Powerspectrum(lightcurve, norm="leahy")
    native.power = oracles.qpo(native.freq, 2, 60, 20, 0.4)
    found = single(qpo_model((2, 50, 20.05, 0.5)), native.rebin_log(0.02))
    assert_allclose(found.values, [2, 60, 20, 0.4], rtol=3e-3)


@pytest.mark.parametrize("kind", REBINNINGS)
def test_rebinned_m_is_counted_once(kind, averaged):
    spectrum = REBINNINGS[kind](averaged)
    found = single(Const1D(2), spectrum)
    count = np.broadcast_to(spectrum.m, spectrum.freq.shape).sum()
    assert count == pytest.approx(32 * averaged.freq.size, rel=0.05)
    assert found.errors[0] == pytest.approx(found.values[0] / np.sqrt(count), rel=1e-4)


def guess(model, spectrum):
    return guess_model(spectrum, "const+lorentzian")


every_reader = pytest.mark.parametrize("fit", [single, joint, guess])


@every_reader
def test_a_fractional_rebinning_warns(fit, averaged):
    with pytest.warns(AstropyUserWarning, match="correlat"):
        fit(qpo_model(TRUTH), averaged.rebin(f=2.5))


@raising_routes
def test_zero_and_nyquist_bins_are_left_out(fit, averaged):
    padded = copy.copy(averaged)
    padded.freq = np.r_[0, averaged.freq, 0.5 / DT]
    padded.power = np.r_[1e6, averaged.power, 1e6]
    assert_same_fit(fit(qpo_model(TRUTH), padded), single(qpo_model(TRUTH), averaged))


REFUSED = {
    "cross": lambda lc: stingray.Crossspectrum(lc, lc),
    "averaged cross": lambda lc: stingray.AveragedCrossspectrum(lc, lc, 1, silent=True),
    "dynamical cross": lambda lc: stingray.DynamicalCrossspectrum(lc, lc, 1),
    "multitaper": stingray.Multitaper,
    "Lomb-Scargle": stingray.LombScarglePowerspectrum,
}


@pytest.mark.parametrize("kind", REFUSED)
def test_spectra_that_are_not_gamma_variates_are_refused(kind, lightcurve):
    with warnings.catch_warnings(action="ignore"):
        spectrum = REFUSED[kind](lightcurve.truncate(0, 256))
    for fit in (single, joint, guess, fit_batch):
        with pytest.raises(TypeError, match="gamma"):
            fit(qpo_model(TRUTH), spectrum)


@every_reader
def test_other_objects_are_pointed_the_right_way(fit, lightcurve, dynamical):
    with pytest.raises(TypeError, match="Powerspectrum"):
        fit(qpo_model(TRUTH), lightcurve)
    with pytest.raises(ValueError, match="fit_batch"):
        fit(qpo_model(TRUTH), dynamical)


def test_a_wrapper_for_another_segment_size_is_refused(averaged, dynamical):
    model = LeakageConvolved(qpo_model(TRUTH), 2 * SEGMENT)
    for fit, spectrum in [
        (single, averaged),
        (single, averaged.rebin(f=2)),
        (joint, averaged),
        (fit_batch, dynamical),
        (fit_batch, dynamical.rebin_time(2 * SEGMENT)),
    ]:
        with pytest.raises(ValueError, match="segment_size"):
            fit(model, spectrum)


@pytest.mark.parametrize("merged", [1, 4])
def test_a_dynamical_spectrum_is_fitted_column_by_column(merged, dynamical):
    spectra = dynamical if merged == 1 else dynamical.rebin_time(merged * SEGMENT)
    model = LeakageConvolved(qpo_model(TRUTH), SEGMENT, DT)
    table = fit_batch(model, spectra)
    assert len(table) == 32 // merged
    for index in (0, -1):
        expected = single(model, spectra.freq, spectra.dyn_ps[:, index], merged)
        assert_same_fit(row_outcome(model, table[index]), expected)


def test_a_dynamical_spectrum_in_wide_bins_equals_the_rebinned_average(dynamical, averaged):
    model = qpo_model(TRUTH)
    (row,) = fit_batch(model, dynamical.rebin_frequency(2.0).rebin_time(DURATION))
    assert_same_fit(row_outcome(model, row), single(model, averaged.rebin(df=2.0)), sigmas=0.05)


def test_a_dynamical_spectrum_counts_all_that_it_averaged():
    time = np.arange(0.005, 110, 0.01)
    counts = np.random.default_rng(1).poisson(50, time.size)
    curve = stingray.Lightcurve(time, counts, dt=0.01, skip_checks=True)
    # stingray truncates 0.7 / 0.1 to 6, and 3.3 / 1.1 to 2.
    in_frequency = stingray.DynamicalPowerspectrum(curve, 10, norm="leahy").rebin_frequency(0.7)
    in_time = stingray.DynamicalPowerspectrum(curve, 1.1, norm="leahy").rebin_time(3.3)
    for rebinned, m in ((in_frequency, 7), (in_time, 3)):
        fits = fit_batch(Const1D(2), rebinned)
        relative = fits["amplitude_err"] / fits["amplitude"]
        assert_allclose(relative, (m * rebinned.freq.size) ** -0.5)
