import numpy as np
import oracles
import pytest
from astropy import units as u
from astropy.utils.exceptions import AstropyUserWarning
from scipy import stats
from simulation.curves import assert_mean_is, periodograms

from astro_whittle import simulate_drifting_qpo

DT, RATE = 1 / 128, 1000
CASE = {"norm": 10, "x_0": 30, "fwhm": 1, "drift": 0.2, "duration": 16, "dt": DT, "rate": RATE}


def simulate(**change):
    return simulate_drifting_qpo(**CASE | {"poisson": False, "seed": 1} | change)


@pytest.mark.parametrize(
    ("x_0", "fwhm", "poisson"), [(30.3, 1, True), (55, 0.3, True), (30, 1, False), (40, 20, False)]
)
def test_without_drift_it_is_a_binned_lorentzian(x_0, fwhm, poisson):
    curve, track = simulate(x_0=x_0, fwhm=fwhm, drift=0, duration=2048, poisson=poisson)
    freq, powers = periodograms(curve.counts, 64, DT)

    def line(f):
        return oracles.lorentzian(f, 10, x_0, fwhm) + oracles.lorentzian(f, 10, -x_0, fwhm)

    assert (track == x_0).all()
    expected = oracles.expected_periodogram(line, freq, 0.5, DT, [x_0]) + 2 * poisson
    assert_mean_is(powers * RATE, expected)


def test_the_centre_is_a_random_walk():
    curve, track = simulate(duration=64)
    assert track[0] == 30
    assert track.shape == curve.time.shape
    for lag in (1, 16):
        steps = np.diff(track[::lag]) / (0.2 * np.sqrt(lag * DT))
        assert stats.kstest(steps, "norm").pvalue > 1e-3


def test_the_line_follows_the_track_with_its_own_width():
    curve, track = simulate(x_0=128, drift=1, duration=512, dt=1 / 512)
    wave = (curve.counts / curve.counts.mean() - 1) / np.sinc(track / 512)
    still = (wave * np.exp(-2j * np.pi * np.cumsum(track) / 512)).reshape(-1, 512)
    offsets = np.arange(-4, 5)
    powers = 2 * RATE / 512**2 * np.abs(np.fft.fft(still)[:, offsets]) ** 2
    assert_mean_is(powers, oracles.leaked_lorentzian(offsets, 10, 0, 1, 1))


def test_norm_and_width_may_depend_on_the_centre():
    def by_side(low, high):
        return lambda centre: np.where(centre < middle, low, high)

    case = {"drift": 0.01, "duration": 1024}
    middle = np.median(simulate(**case)[1])
    curve, track = simulate(norm=by_side(5, 20), fwhm=by_side(1, 3), **case)
    powers = periodograms(curve.counts, 64, DT)[1] * RATE
    freq, below = np.arange(2, 64, 2), (track < middle).reshape(-1, 64)
    for rows, norm, fwhm in ((below.all(axis=1), 5, 1), (~below.any(axis=1), 20, 3)):
        centres = track.reshape(-1, 64)[rows].mean(axis=1)[:, None]
        line = oracles.leaked_lorentzian(freq, norm, centres, fwhm, 0.5) * np.sinc(freq * DT) ** 2
        assert_mean_is(powers[rows, 12:17], line[:, 12:17])


def test_units_and_seed():
    curve, track = simulate()
    other, other_track = simulate(
        x_0=0.03 * u.kHz,
        fwhm=lambda centre: 1000 * u.mHz,
        drift=200 * u.mHz / u.s**0.5,
        duration=16_000 * u.ms,
        rate=RATE * u.ct / u.s,
    )
    np.testing.assert_allclose(other.counts, curve.counts)
    np.testing.assert_allclose(other_track, track)
    assert (simulate(seed=2)[1] != track)[1:].all()


def test_leaving_the_band_warns():
    with pytest.warns(AstropyUserWarning, match="out of the band"):
        simulate(drift=100)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"x_0": 64}, "Nyquist"),
        ({"fwhm": 0}, "fwhm must be"),
        ({"norm": -1}, "norm must be"),
        ({"drift": -1}, "drift must be"),
        ({"drift": 1 * u.Hz}, "drift is in Hz"),
        ({"fwhm": lambda centre: centre - 30}, "Along the track, fwhm"),
        ({"norm": lambda centre: centre * np.nan}, "Along the track, norm"),
        ({"norm": 1000, "poisson": True}, "negative count rate"),
    ],
)
def test_bad_input(change, message):
    with pytest.raises((ValueError, u.UnitsError), match=message):
        simulate(**change)
