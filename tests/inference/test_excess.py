"""excess_significance, against a slow scan of every window."""

import pickle

import numpy as np
import oracles
import pytest
from astropy import units as u
from astropy.modeling.fitting import NonFiniteValueError
from fitting.routes import FREQ, POWER, TRUTH, M
from numpy.testing import assert_allclose

from astro_whittle import excess_significance

BAND = (800, 870)


def slow_scan(freq, power, m, bin_width, widths=(2, 10)):
    """The highest (n_sigma, centre, width) among all runs of bins."""
    m = np.broadcast_to(m, freq.shape)
    lower, upper = freq - bin_width / 2, freq + bin_width / 2
    windows = []
    for i, low in enumerate(lower):
        wide = upper - low
        for j in np.flatnonzero((wide > widths[0] - 1e-9) & (wide < widths[1] + 1e-9)):
            n = m[i : j + 1].sum()
            windows.append(
                (power[i : j + 1] @ m[i : j + 1] / n, n, low + wide[j] / 2, wide[j], i, j)
            )

    def highest(bins):
        level = np.average(power[bins], weights=m[bins])
        return max(((mean - level) / (level / np.sqrt(n)), *rest) for mean, n, *rest in windows)

    *whole, i, j = highest(slice(None))
    index, size = np.arange(freq.size), j + 1 - i
    beside = (index < i - size) | (index > j + size)
    return highest(beside)[:3] if m[beside].sum() >= m.sum() / 2 else whole


def numbers(excess):
    return excess.n_sigma, excess.x_0, excess.width


@pytest.mark.parametrize("norm", [0, 19])
@pytest.mark.parametrize("m", [1, M, 1 + np.arange(FREQ.size) // 10], ids=["1", "16", "ragged"])
def test_against_a_slow_scan(norm, m):
    power = oracles.draw(oracles.qpo(FREQ, 2, norm, *TRUTH[2:]), m, seed=1)
    found = excess_significance((FREQ, power, m), BAND)
    assert_allclose(numbers(found), slow_scan(FREQ, power, m, 0.25))


@pytest.mark.parametrize("widths", [(0.25, 0.25), (0, 1), (3, 3), (1.1, 2.9), (20, 30)], ids=str)
def test_ranges(widths):
    inside = (FREQ >= 820) & (FREQ <= 850)
    found = excess_significance((FREQ, POWER, M), (820, 850), widths)
    expected = slow_scan(FREQ[inside], POWER[inside], M, 0.25, (max(widths[0], 0.1), widths[1]))
    assert_allclose(numbers(found), expected)


def test_long_segments_lose_little_to_a_coarser_scan():
    freq = np.arange(828 * 32, 842 * 32) / 32
    power = oracles.draw(oracles.qpo(freq, *TRUTH), seed=1)
    exact = slow_scan(freq, power, 1, 1 / 32)[0]
    assert 0.98 * exact < excess_significance((freq, power), BAND).n_sigma < exact + 1e-9


def test_masked_bins_are_left_out():
    mask = (FREQ > 810) & (FREQ < 825) | (FREQ == 835)
    power = np.ma.array(np.where(mask, 1e4, POWER), mask=mask)
    found = excess_significance((FREQ, power, M), BAND)
    assert_allclose(numbers(found), slow_scan(FREQ[~mask], POWER[~mask], M, 0.25))


@pytest.mark.parametrize("method", ["native", "rebin", "rebin_log"])
def test_stingray_spectra(method):
    from stingray import AveragedPowerspectrum, Lightcurve

    counts = np.random.default_rng(0).poisson(10, 8 * 512)
    lightcurve = Lightcurve(np.arange(counts.size) / 128, counts, dt=1 / 128, skip_checks=True)
    native = spectrum = AveragedPowerspectrum(lightcurve, 4, norm="leahy", silent=True)
    native.power = oracles.draw(oracles.qpo(native.freq, 2, 10, 20, 3), native.m, seed=1)
    if method != "native":
        spectrum = native.rebin(f=4) if method == "rebin" else native.rebin_log(0.03)
    bin_width = native.df * spectrum.m / native.m
    expected = slow_scan(spectrum.freq, spectrum.power, spectrum.m, bin_width)
    assert_allclose(numbers(excess_significance(spectrum, (0, 64))), expected)


@pytest.mark.parametrize("scale", [1e-12, 1e12])
@pytest.mark.parametrize("unit", [u.kHz, u.mHz])
def test_units_and_scales(unit, scale):
    spectrum = (FREQ * u.Hz).to(unit), scale * POWER / u.Hz, M
    expected = slow_scan(FREQ, POWER, M, 0.25)
    for widths in ((2, 10) * u.Hz, ((2, 10) * u.Hz).to_value(unit)):
        found = excess_significance(spectrum, BAND * u.Hz, widths)
        assert found.x_0.unit == found.width.unit == unit
        in_hertz = found.x_0.to_value(u.Hz), found.width.to_value(u.Hz)
        assert_allclose((found.n_sigma, *in_hertz), expected)
        assert str(unit) in str(found)


@pytest.mark.parametrize(
    ("power", "arguments", "message"),
    [
        (POWER, [(870, 800)], "runs from 800 Hz"),
        (POWER, [(1, 2)], "holds no bin"),
        (POWER, [BAND, (10, 2)], "width_range"),
        (POWER, [BAND, 3], "must be a pair"),
        (POWER, [BAND, (-2, 3)], "positive widths"),
        (POWER, [BAND, (0.01, 0.1)], "Change width_range"),
        (POWER, [BAND, (100, 200)], "Change width_range"),
        (POWER - 2, [BAND], "Poisson level"),
        (0 * POWER, [BAND], "zero"),
        (np.where(FREQ == 835, np.nan, POWER), [BAND], "835"),
    ],
)
def test_bad_input(power, arguments, message):
    with pytest.raises((ValueError, NonFiniteValueError), match=message):
        excess_significance((FREQ, power), *arguments)


def test_prints_plots_and_pickles():
    import matplotlib.pyplot as plt

    found = excess_significance((FREQ / 1000 * u.kHz, POWER, M), (0.8, 0.87), (2, 10) * u.Hz)
    assert f"{found.n_sigma:.2f}" in found._repr_html_()
    assert str(pickle.loads(pickle.dumps(found))) == str(found)
    figure = found.plot()
    window = figure.axes[0].patches[0]
    assert window.get_x() == pytest.approx((found.x_0 - found.width / 2).value)
    assert window.get_width() == pytest.approx(found.width.value)
    plt.close(figure)
