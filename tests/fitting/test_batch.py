from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from multiprocessing import get_context

import numpy as np
import oracles
import pytest
from astropy import units as u
from astropy.modeling.models import Const1D
from astropy.table import QTable
from fitting.routes import (
    FREQ,
    NAMES,
    TRUTH,
    M,
    assert_same_fit,
    both_evaluators,
    qpo_model,
    row_outcome,
    single,
)
from numpy.testing import assert_allclose, assert_array_equal

from astro_whittle import Lorentzian, fit_batch

MEAN = oracles.qpo(FREQ, *TRUTH)
POWERS = oracles.draw(MEAN, M, seed=10, n=6)


def assert_same_table(found, expected):
    for name in expected.colnames:
        assert_array_equal(found[name], expected[name])


@both_evaluators
def test_rows_equal_single_fits(line):
    model = qpo_model(line=line)
    table = fit_batch(model, FREQ, POWERS, m=M)
    assert isinstance(table, QTable)
    for row, power in zip(table, POWERS, strict=True):
        assert_same_fit(row_outcome(model, row), single(qpo_model(), FREQ, power, M))


def test_errors_match_the_scatter_of_averaged_spectra():
    n = 2000
    table = fit_batch(qpo_model(), FREQ, oracles.draw(MEAN, M, seed=11, n=n), m=M)
    assert table["success"].all()
    for name, truth in zip(NAMES, TRUTH, strict=True):
        pulls = (table[name] - truth) / table[f"{name}_err"]
        # Four standard errors of a standard deviation.
        assert pulls.std() == pytest.approx(1, abs=4 / np.sqrt(2 * n))


def test_no_runaway_passes_as_good_among_weak_lines():
    table = fit_batch(
        qpo_model((2, 4, 835, 3)), FREQ, oracles.draw(oracles.qpo(FREQ, 2, 4, 835, 3), n=2000)
    )
    good = table[table["success"] & (table["norm_1"] > 0)]
    assert len(table) / 2 < len(good) < len(table)
    assert good["fwhm_1"].max() < 2 * np.ptp(FREQ)
    assert good["fwhm_1"].min() > 0.25 / 1000


@both_evaluators
@pytest.mark.parametrize("value", [np.nan, np.inf, -1, "zeros", "masked"])
def test_a_bad_row_fails_alone(line, value):
    powers = np.ma.array(POWERS, copy=True)
    if isinstance(value, str):
        powers[2] = 0 if value == "zeros" else np.ma.masked
    else:
        powers[2, 40] = value
    model = qpo_model(line=line)
    table = fit_batch(model, FREQ, powers if value == "masked" else powers.data, m=M)
    others = np.arange(6) != 2
    assert_array_equal(table["success"], others)
    assert not np.isfinite(table["norm_1_err"][2])
    expected = fit_batch(model, FREQ, POWERS, m=M)
    for name in NAMES:
        assert_allclose(table[name][others], expected[name][others], rtol=1e-6)


@both_evaluators
def test_each_row_has_its_own_mask(line):
    mask = np.random.default_rng(12).random(POWERS.shape) < 0.2
    model = qpo_model(line=line)
    table = fit_batch(model, FREQ, np.ma.array(np.where(mask, np.nan, POWERS), mask=mask), m=M)
    for row, power, kept in zip(table, POWERS, ~mask, strict=True):
        assert_same_fit(row_outcome(model, row), single(qpo_model(), FREQ[kept], power[kept], M))


@both_evaluators
def test_each_row_has_its_own_start(line):
    centres = np.array([810, 835, 860.0])
    powers = [oracles.qpo(FREQ, 2, 19, centre, 1) for centre in centres]
    model = qpo_model((2, 15, 820, 1.5), line)
    table = fit_batch(model, FREQ, powers, m=M, starts={"x_0_1": centres + 0.3})
    assert_allclose(table["x_0_1"], centres, atol=1e-3)
    assert_allclose(table["fwhm_1"], 1, rtol=1e-3)


def test_starts_may_have_units():
    model = Const1D(2 / u.Hz) + Lorentzian(15 * u.one, 0.81 * u.kHz, 4 * u.Hz)
    starts = {"x_0_1": np.full(6, 835e3) * u.mHz}
    table = fit_batch(model, FREQ * u.Hz, POWERS / u.Hz, m=M, starts=starts)
    assert u.allclose(table["x_0_1"], TRUTH[2] * u.Hz, atol=4 * table["x_0_1_err"])
    assert u.allclose(table["fwhm_1"], TRUTH[3] * u.Hz, atol=4 * table["fwhm_1_err"])


@both_evaluators
@pytest.mark.parametrize("value", [np.nan, -50])
def test_a_bad_start_fails_alone(line, value):
    starts = {"amplitude_0": [2, value, 2]}
    table = fit_batch(qpo_model(line=line), FREQ, POWERS[:3], m=M, starts=starts)
    assert list(table["success"]) == [True, False, True]


@pytest.mark.parametrize("starts", [{"centre": np.ones(6)}, {"x_0_1": np.ones(5)}])
def test_bad_starts_are_named(starts):
    with pytest.raises(ValueError, match=next(iter(starts))):
        fit_batch(qpo_model(), FREQ, POWERS, starts=starts)


@pytest.mark.parametrize("powers", [POWERS.T, POWERS[:0], POWERS[None]])
def test_powers_of_the_wrong_shape_are_refused(powers):
    with pytest.raises(ValueError, match="shape"):
        fit_batch(qpo_model(), FREQ, powers)


@both_evaluators
def test_the_numbers_do_not_depend_on_how_it_is_run(line):
    arguments = (qpo_model(line=line), FREQ, POWERS, M)
    expected = fit_batch(*arguments, workers=1)
    assert_same_table(fit_batch(*arguments, workers=2, progress=True), expected)
    with ThreadPoolExecutor(3) as executor:
        assert_same_table(fit_batch(*arguments, executor=executor), expected)


def test_a_process_pool_gives_the_same_numbers():
    with ProcessPoolExecutor(1, mp_context=get_context("spawn")) as executor:
        for model in (qpo_model(), qpo_model() * Const1D(1, fixed={"amplitude": True})):
            found = fit_batch(model, FREQ, POWERS, M, executor=executor)
            assert_same_table(found, fit_batch(model, FREQ, POWERS, M))
