"""One fit through each public function, so that a test can ask the same of them all."""

from functools import cache
from types import SimpleNamespace

import numpy as np
import oracles
import pytest
from astropy import units as u
from astropy.modeling import custom_model
from astropy.modeling.models import Const1D

from astro_whittle import Lorentzian, WhittleFitter, fit_batch, fit_joint

FREQ = np.arange(800 * 4, 870 * 4) / 4
TRUTH = (2.0, 19.0, 835.08, 3.23)
START = (2.1, 15.0, 834.5, 4.0)
M = 16
POWER = oracles.draw(oracles.qpo(FREQ, *TRUTH), M, seed=1)
POWER.flags.writeable = FREQ.flags.writeable = False
NAMES = ("amplitude_0", "norm_1", "x_0_1", "fwhm_1")


@custom_model
def UserLorentzian(x, norm=1.0, x_0=1.0, fwhm=1.0):
    """A twin that the compiled path cannot know, and that has no analytic derivatives."""
    return oracles.qpo(x, 0, norm, x_0, fwhm)


def user_lorentzian(norm, x_0, fwhm, **options):
    return UserLorentzian(norm, x_0, fwhm, bounds={"norm": (0, None), "fwhm": (0, None)}, **options)


def qpo_model(values=START, line=Lorentzian):
    return Const1D(values[0]) + line(*values[1:])


@cache
def reference():
    return oracles.best_fit(lambda *p: oracles.qpo(FREQ, *p), TRUTH, POWER, M)


def free_names(model):
    return [name for name in model.param_names if not (model.fixed[name] or model.tied[name])]


def outcome(parameters, errors, statistic, success):
    """Collect a fit: plain values and errors of the free parameters, and all as they came."""
    return SimpleNamespace(
        values=np.array([u.Quantity(parameters[name]).value for name in errors]),
        errors=np.array([u.Quantity(error).value for error in errors.values()]),
        parameters=parameters,
        named_errors=errors,
        statistic=statistic,
        success=bool(success),
    )


def parameters_of(model):
    parameters = {name: getattr(model, name) for name in model.param_names}
    return {name: p.value if p.unit is None else p.quantity for name, p in parameters.items()}


def single(model, *data, **options):
    fitter = WhittleFitter()
    best = fitter(model, *data[:2], **dict(zip("m", data[2:], strict=False)), **options)
    result = fitter.result
    return outcome(parameters_of(best), result.errors, result.statistic, result.success)


def batch(model, freq, power, m=1, **options):
    powers = [power] if isinstance(power, list) else power[None]
    return row_outcome(model, fit_batch(model, freq, powers, m=m, **options)[0])


def row_outcome(model, row):
    errors = {name: row[f"{name}_err"] for name in free_names(model)}
    parameters = {name: row[name] for name in model.param_names}
    return outcome(parameters, errors, row["statistic"], row["success"])


def joint(model, *data, **options):
    result = fit_joint([model], [data if len(data) > 1 else data[0]], **options)
    parameters = parameters_of(result.models[0])
    return outcome(parameters, result.errors[0], result.statistic, result.success)


every_route = pytest.mark.parametrize("fit", [single, batch, joint])
raising_routes = pytest.mark.parametrize("fit", [single, joint])
both_evaluators = pytest.mark.parametrize(
    "line", [Lorentzian, user_lorentzian], ids=["compiled", "numpy"]
)


def assert_same_fit(found, expected, sigmas=0.01):
    """Values agree to a fraction of an error bar, and so do the errors and the statistic."""
    assert found.success
    np.testing.assert_allclose((found.values - expected.values) / expected.errors, 0, atol=sigmas)
    np.testing.assert_allclose(found.errors, expected.errors, rtol=sigmas / 2)
    assert found.statistic == pytest.approx(expected.statistic, abs=sigmas / 10)
