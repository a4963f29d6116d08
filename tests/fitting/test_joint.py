import pickle

import numpy as np
import oracles
import pytest
from astropy import units as u
from astropy.modeling.models import Const1D
from fitting.routes import FREQ, NAMES, POWER, TRUTH, M, both_evaluators, qpo_model, single
from numpy.testing import assert_allclose

from astro_whittle import Lorentzian, fit_joint

TWO = [(FREQ, POWER, M), (FREQ[::2], oracles.draw(oracles.qpo(FREQ[::2], 3, 40, *TRUTH[2:]), 4), 4)]


@both_evaluators
def test_sharing_everything_equals_fitting_the_average(line):
    powers = oracles.draw(oracles.qpo(FREQ, *TRUTH), seed=13, n=5)
    result = fit_joint(qpo_model(line=line), [(FREQ, power) for power in powers], shared=NAMES)
    expected = single(qpo_model(), FREQ, powers.mean(axis=0), 5)
    assert len(result.models) == len(result.errors) == 5
    for model, errors in zip(result.models, result.errors, strict=True):
        assert_allclose((model.parameters - expected.values) / expected.errors, 0, atol=0.01)
        assert_allclose([errors[name] for name in NAMES], expected.errors, rtol=5e-3)
    assert result.statistic == pytest.approx(oracles.statistic(powers, result.models[0](FREQ)))


def test_sharing_nothing_equals_separate_fits():
    result = fit_joint(qpo_model(), TWO)
    separate = [single(qpo_model(), *spectrum) for spectrum in TWO]
    assert result.statistic == pytest.approx(sum(fit.statistic for fit in separate), abs=1e-3)
    for errors, expected in zip(result.errors, separate, strict=True):
        assert_allclose(list(errors.values()), expected.errors, rtol=5e-3)


@both_evaluators
def test_partial_sharing_matches_scipy(line):
    def mean(a, r, x_0, fwhm, b, s):
        return np.r_[oracles.qpo(FREQ, a, r, x_0, fwhm), oracles.qpo(FREQ[::2], b, s, x_0, fwhm)]

    m = np.repeat([M, 4], [FREQ.size, FREQ.size // 2])
    expected = oracles.best_fit(mean, (*TRUTH, 3, 40), np.r_[TWO[0][1], TWO[1][1]], m)
    models = [qpo_model(), qpo_model((3, 30, 835.5, 3), line)]
    result = fit_joint(models, TWO, shared=("x_0_1", "fwhm_1"))
    assert result.statistic == pytest.approx(expected.statistic, abs=1e-3)
    for index, own in enumerate([[0, 1, 2, 3], [4, 5, 2, 3]]):
        pulls = (result.models[index].parameters - expected.values[own]) / expected.errors[own]
        assert_allclose(pulls, 0, atol=0.01)
        assert_allclose(list(result.errors[index].values()), expected.errors[own], rtol=5e-3)


def test_a_shared_parameter_obeys_the_bounds_of_every_model():
    models = [qpo_model((2, 15, 835, 1.5)), qpo_model((2, 15, 835, 1.5))]
    models[1].fwhm_1.bounds = (1, 2)
    result = fit_joint(models, TWO, shared=["fwhm_1"])
    assert_allclose([model.fwhm_1.value for model in result.models], 2)


def test_a_shared_parameter_may_have_different_units():
    models = [
        Const1D(2 / u.Hz) + Lorentzian(15 * u.one, x_0, 4 * u.Hz)
        for x_0 in (835 * u.Hz, 0.835 * u.kHz)
    ]
    result = fit_joint(models, [(f * u.Hz, p / u.Hz, m) for f, p, m in TWO], shared=["x_0_1"])
    expected = fit_joint(qpo_model(), TWO, shared=["x_0_1"])
    for model, errors in zip(result.models, result.errors, strict=True):
        assert u.isclose(model.x_0_1.quantity, expected.models[0].x_0_1.value * u.Hz)
        assert u.isclose(errors["x_0_1"], expected.errors[0]["x_0_1"] * u.Hz, rtol=1e-3)


def test_mistakes_are_named():
    with pytest.raises(ValueError, match="centre"):
        fit_joint(qpo_model(), TWO, shared=["centre"])
    with pytest.raises(ValueError, match=r"3.*2|2.*3"):
        fit_joint([qpo_model()] * 3, TWO)
    with pytest.raises(ValueError, match="spectr"):
        fit_joint(qpo_model(), [])
    fixed = qpo_model()
    fixed.x_0_1.fixed = True
    with pytest.raises(ValueError, match="x_0_1"):
        fit_joint([qpo_model(), fixed], TWO, shared=["x_0_1"])


def test_the_result_prints_and_pickles():
    result = fit_joint(qpo_model(), TWO, shared=["x_0_1"])
    assert "x_0_1" in str(result)
    assert str(pickle.loads(pickle.dumps(result))) == str(result)


def test_the_table_has_the_rows_of_each_spectrum():
    joint = fit_joint(qpo_model(), [(FREQ, POWER, M), (FREQ, 2 * POWER, M)], ["x_0_1"])
    norms = joint.table()[joint.table()["name"] == "norm_1"]
    assert list(norms["spectrum"]) == [0, 1]
    assert list(norms["error"]) == pytest.approx([errors["norm_1"] for errors in joint.errors])
