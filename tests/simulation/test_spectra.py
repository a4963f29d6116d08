import numpy as np
import oracles
import pytest
from astropy import units as u
from astropy.modeling.models import Const1D, PowerLaw1D
from fitting.routes import FREQ, TRUTH, both_evaluators, qpo_model
from scipy import stats

from astro_whittle import LeakageConvolved, Lorentzian, Tie, simulate_spectra

MEAN = oracles.qpo(FREQ, *TRUTH)


def mean_behind(model, freq=FREQ):
    """The mean that was drawn about: a flat model with the same seed has the same scatter."""
    scatter = simulate_spectra(Const1D(1), FREQ, 1, seed=1)
    return (simulate_spectra(model, freq, 1, seed=1) / scatter)[0]


@pytest.mark.parametrize("m", [1, 2.5, 16, np.arange(1, FREQ.size + 1)], ids=[1, 2.5, 16, "array"])
def test_powers_are_independent_gamma_variates(m):
    powers = simulate_spectra(qpo_model(TRUTH), FREQ, 200, m, seed=1)
    chances = stats.gamma.cdf(powers, m, scale=MEAN / m)
    assert powers.shape == (200, FREQ.size)
    assert stats.kstest(chances.ravel(), "uniform").pvalue > 1e-3
    for table in (chances, chances.T):
        correlation = np.corrcoef(table[1:].ravel(), table[:-1].ravel())[0, 1]
        assert abs(correlation) < 4 / np.sqrt(powers.size)


def test_the_seed_fixes_each_row():
    def draw(n, seed):
        return simulate_spectra(Const1D(2), FREQ, n, seed=seed)

    np.testing.assert_array_equal(draw(3, 1), draw(7, 1)[:3])
    assert not np.isin(draw(3, 1), draw(3, 2)).any()
    assert not np.isin(draw(3, None), draw(3, None)).any()
    rng = np.random.default_rng(1)
    assert not np.isin(draw(3, rng), draw(3, rng)).any()


@both_evaluators
def test_the_mean_is_the_model(line):
    np.testing.assert_allclose(mean_behind(qpo_model(TRUTH, line)), MEAN)


def test_a_leaked_model():
    expected = 2 + oracles.leaked_lorentzian(FREQ, *TRUTH[1:], 4)
    found = mean_behind(LeakageConvolved(qpo_model(TRUTH), 4))
    np.testing.assert_allclose(found, expected, rtol=1e-4)


@pytest.mark.parametrize("tie", [Tie("x_0_1", offset=20), lambda model: model.x_0_1 + 20])
def test_a_tie_replaces_the_stored_value_as_in_a_fit(tie):
    model = qpo_model(TRUTH) + Lorentzian(5, 1, 2, tied={"x_0": tie})
    expected = MEAN + oracles.lorentzian(FREQ, 5, TRUTH[2] + 20, 2)
    np.testing.assert_allclose(mean_behind(model), expected)
    assert model.x_0_2 == 1


@pytest.mark.parametrize("unit", [u.Hz, u.kHz, u.mHz])
def test_units(unit):
    model = Const1D(2000 / u.kHz) + Lorentzian(19 * u.one, 0.83508 * u.kHz, 3230 * u.mHz)
    assert u.allclose(mean_behind(model, (FREQ * u.Hz).to(unit)), MEAN / u.Hz)


def test_plain_parameters_take_the_unit_of_the_frequencies():
    np.testing.assert_allclose(mean_behind(qpo_model(TRUTH), FREQ * u.mHz), MEAN)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"n": 0}, "n must be"),
        ({"n": 2.5}, "n must be"),
        ({"m": 0}, "m "),
        ({"m": np.nan}, "m "),
        ({"m": [1, 2]}, "m "),
        ({"seed": -1}, "seed must be"),
        ({"seed": "a"}, "seed must be"),
        ({"freq": [1, np.nan]}, "finite"),
        ({"model": Const1D(-1)}, "-1 at 800 Hz"),
        ({"model": PowerLaw1D(alpha=-200)}, "inf at 800 Hz"),
        ({"model": np.exp}, "model"),
    ],
)
def test_bad_input(change, message):
    with pytest.raises((ValueError, TypeError), match=message):
        simulate_spectra(**{"model": Const1D(2), "freq": FREQ, "n": 2} | change)
