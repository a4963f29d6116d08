import numpy as np
import oracles
import pytest
from astropy import units as u
from astropy.modeling.fitting import NonFiniteValueError
from astropy.table import Column, MaskedColumn
from astropy.utils.masked import Masked
from fitting.routes import (
    FREQ,
    POWER,
    TRUTH,
    M,
    assert_same_fit,
    batch,
    every_route,
    joint,
    qpo_model,
    reference,
    single,
)
from numpy.testing import assert_allclose

from astro_whittle import WhittleFitter, guess_model

KEPT = np.arange(FREQ.size) % 7 != 3
CONTAINERS = {
    "big-endian": lambda x: x.astype(">f8"),
    "float32": lambda x: x.astype("f4"),
    "column": Column,
    "list": lambda x: x.tolist(),
    "strided": lambda x: np.repeat(x, 2)[::2],
    "reversed": lambda x: x[::-1],
    "nothing masked": np.ma.array,
}


def guess(model, *data, **options):
    return guess_model(data, "const+lorentzian", **options)


every_reader = pytest.mark.parametrize("fit", [single, batch, joint, guess])
single_readers = pytest.mark.parametrize("fit", [single, joint, guess])


def spoiled(value):
    power = POWER.copy()
    power[[5, 50, 90]] = value
    return power


@every_route
@pytest.mark.parametrize("kind", CONTAINERS)
def test_containers_give_the_same_fit(fit, kind):
    convert = CONTAINERS[kind]
    assert_same_fit(fit(qpo_model(), convert(FREQ), convert(POWER), M), reference())


@pytest.mark.parametrize("kind", CONTAINERS)
def test_containers_give_the_same_guess(kind):
    found = guess(None, CONTAINERS[kind](FREQ), CONTAINERS[kind](POWER), M)
    assert_allclose(found.parameters, guess(None, FREQ, POWER, M).parameters, rtol=1e-3)


@every_route
def test_complex_powers_without_an_imaginary_part_are_real(fit):
    assert_same_fit(fit(qpo_model(), FREQ, POWER + 0j, M), reference())


@every_reader
def test_truly_complex_powers_are_refused(fit):
    with pytest.raises((TypeError, ValueError), match=r"(?i)complex|imaginary"):
        fit(qpo_model(), FREQ, POWER * (1 + 0.1j), M)


@every_route
@pytest.mark.parametrize("masked", [np.ma.array, Masked, MaskedColumn])
@pytest.mark.parametrize("hidden", [np.nan, -1e6])
def test_masked_bins_are_left_out(fit, masked, hidden):
    found = fit(qpo_model(), FREQ, masked(np.where(KEPT, POWER, hidden), mask=~KEPT), M)
    assert_same_fit(found, single(qpo_model(), FREQ[KEPT], POWER[KEPT], M))


@every_route
def test_masked_frequencies_are_left_out(fit):
    found = fit(qpo_model(), np.ma.array(FREQ, mask=~KEPT), np.where(KEPT, POWER, 1e3), M)
    assert_same_fit(found, single(qpo_model(), FREQ[KEPT], POWER[KEPT], M))


def test_a_guess_leaves_masked_bins_out():
    found = guess(None, FREQ, np.ma.array(np.where(KEPT, POWER, 1e6), mask=~KEPT), M)
    assert_allclose(found.parameters, guess(None, FREQ[KEPT], POWER[KEPT], M).parameters)


@pytest.mark.parametrize("dtype", [bool, float])
def test_weights_are_a_mask(dtype):
    found = single(qpo_model(), FREQ, np.where(KEPT, POWER, np.nan), M, weights=KEPT.astype(dtype))
    assert_same_fit(found, single(qpo_model(), FREQ[KEPT], POWER[KEPT], M))


def test_error_bars_are_refused_as_weights():
    with pytest.raises(ValueError, match="weights"):
        single(qpo_model(), FREQ, POWER, M, weights=4 / POWER)


@single_readers
@pytest.mark.parametrize("value", [np.nan, np.inf, -np.inf])
def test_non_finite_powers_are_counted_and_located(fit, value):
    with pytest.raises(NonFiniteValueError, match=r"\b3\b.*801\.25"):
        fit(qpo_model(), FREQ, spoiled(value), M)


@pytest.mark.filterwarnings("ignore:.*[Nn]on-[Ff]inite:astropy.utils.exceptions.AstropyUserWarning")
def test_non_finite_powers_can_be_dropped():
    found = single(qpo_model(), FREQ, np.where(KEPT, POWER, np.nan), M, filter_non_finite=True)
    assert_same_fit(found, single(qpo_model(), FREQ[KEPT], POWER[KEPT], M))


@every_route
@pytest.mark.parametrize("value", [np.nan, -1])
def test_bad_powers_outside_the_range_do_not_matter(fit, value):
    found = fit(qpo_model(), FREQ, spoiled(value), M, freq_range=(825, 860))
    assert_same_fit(found, single(qpo_model(), FREQ[100:241], POWER[100:241], M))


@single_readers
def test_subtracted_poisson_level_is_diagnosed(fit):
    with pytest.raises(ValueError, match=r"(?s)Poisson.*constant"):
        fit(qpo_model(), FREQ, POWER - 2, M)


@every_route
def test_the_zero_frequency_bin_is_left_out(fit):
    assert_same_fit(fit(qpo_model(), np.r_[0, FREQ], np.r_[1e9, POWER], M), reference())


@every_route
def test_m_may_differ_from_bin_to_bin(fit):
    m = np.where(KEPT, 3, 40.5)
    power = oracles.draw(oracles.qpo(FREQ, *TRUTH), m, seed=4)
    expected = oracles.best_fit(lambda *p: oracles.qpo(FREQ, *p), TRUTH, power, m)
    assert_same_fit(fit(qpo_model(), FREQ, power, m), expected)


@every_reader
@pytest.mark.parametrize("m", [0, -1, np.nan, np.inf, [1, 2, 3]])
def test_impossible_m_is_refused(fit, m):
    with pytest.raises(ValueError, match=r"\bm\b"):
        fit(qpo_model(), FREQ, POWER, m)


@every_reader
@pytest.mark.parametrize(
    "freq", [FREQ[1:], FREQ - 830, np.r_[np.nan, FREQ[1:]]], ids=["short", "negative", "NaN"]
)
def test_impossible_frequencies_are_refused(fit, freq):
    with pytest.raises((ValueError, NonFiniteValueError), match=r"(?i)freq"):
        fit(qpo_model(), freq, POWER, M)


@pytest.mark.parametrize(
    "freq_range", [(820, 850), [820, 850] * u.Hz, (0.82 * u.kHz, 850_000 * u.mHz)]
)
@every_route
def test_freq_range_includes_both_ends(fit, freq_range):
    found = fit(qpo_model(), FREQ, POWER, M, freq_range=freq_range)
    assert_same_fit(found, single(qpo_model(), FREQ[80:201], POWER[80:201], M))


@every_reader
@pytest.mark.parametrize("freq_range", [(850, 820), (10, 20), (830.1, 830.2), (835, 835.5)])
def test_a_useless_range_is_answered_with_the_spectrums_own(fit, freq_range):
    with pytest.raises(ValueError, match=r"800.*869\.[78]"):
        fit(qpo_model(), FREQ, POWER, M, freq_range=freq_range)


@every_reader
def test_frequencies_must_be_frequencies(fit):
    with pytest.raises(u.UnitsError):
        fit(qpo_model(), FREQ * u.m, POWER, M)
    with pytest.raises(u.UnitsError):
        fit(qpo_model(), FREQ, POWER, M, freq_range=[820, 850] * u.s)


def test_an_unknown_norm_is_refused():
    with pytest.raises(ValueError, match="leahy"):
        WhittleFitter()(qpo_model(), FREQ, POWER, m=M, norm="lehay", rate=100)
