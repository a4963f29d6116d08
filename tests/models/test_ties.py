import copy
import pickle
from functools import cache

import numpy as np
import oracles
import pytest
from astropy import units as u
from astropy.modeling.fitting import TRFLSQFitter
from astropy.modeling.models import Const1D
from fitting.routes import M, assert_same_fit, both_evaluators, every_route, single

from astro_whittle import LeakageConvolved, Lorentzian, Tie

FREQ = np.arange(1, 400) / 8
TRUTH = (2, 20, 10, 1, 10, 2, 8, 3)


def harmonics(level, norm_1, x_0, fwhm_1, norm_2, fwhm_2, norm_3, fwhm_3):
    first = oracles.qpo(FREQ, level, norm_1, x_0, fwhm_1)
    second = oracles.qpo(FREQ, 0, norm_2, 2 * x_0, fwhm_2)
    return first + second + oracles.qpo(FREQ, 0, norm_3, 3 * x_0 + 1, fwhm_3)


POWER = oracles.draw(harmonics(*TRUTH), M, seed=3)


@cache
def reference():
    return oracles.best_fit(harmonics, TRUTH, POWER, M)


def tied_model(ties, line=Lorentzian):
    # The tied centres start far off: the tie must replace them before the first step.
    model = Const1D(2) + line(18, 10.1, 1.2, name="qpo") + line(9, 45, 2, name="second")
    model += line(9, 3, 3, name="third")
    for name, tie in ties.items():
        getattr(model, name).tied = tie
    return model


TIES = {
    "direct": {"x_0_2": Tie("x_0_1", 2), "x_0_3": Tie("qpo.x_0", factor=3, offset=1)},
    "chain": {"x_0_2": Tie("x_0_1", 2), "x_0_3": Tie("second.x_0", 1.5, 1)},
    "chain reversed": {"x_0_2": Tie("x_0_3", 2 / 3, -2 / 3), "x_0_3": Tie("x_0_1", 3, 1)},
    "callables": {"x_0_2": lambda m: 2 * m.x_0_1, "x_0_3": lambda m: 3 * m["qpo"].x_0 + 1},
    "callables reversed": {
        "x_0_2": lambda m: (m.x_0_3 - 1) * 2 / 3,
        "x_0_3": lambda m: 3 * m.x_0_1 + 1,
    },
    "tie to callable": {"x_0_2": Tie("x_0_3", 2 / 3, -2 / 3), "x_0_3": lambda m: 3 * m.x_0_1 + 1},
}


@every_route
@pytest.mark.parametrize("ties", TIES)
def test_ties_equal_a_model_with_one_centre(fit, ties):
    found = fit(tied_model(TIES[ties]), FREQ, POWER, M)
    assert_same_fit(found, reference())
    assert found.parameters["x_0_2"] == pytest.approx(2 * found.parameters["x_0_1"])
    assert found.parameters["x_0_3"] == pytest.approx(3 * found.parameters["x_0_1"] + 1)


@both_evaluators
def test_a_component_name_survives_a_shift_of_suffixes(line):
    ties = {"x_0_2": Tie("qpo.x_0", 2), "x_0_3": Tie("qpo.x_0", 3, 1)}
    silent = Lorentzian(0, 5, 1, fixed={"norm": True, "x_0": True, "fwhm": True})
    assert_same_fit(single(silent + tied_model(ties, line), FREQ, POWER, M), reference())


@pytest.mark.parametrize("ties", ["chain", "callables"])
def test_ties_resolve_through_the_leakage_wrapper(ties):
    found = single(LeakageConvolved(tied_model(TIES[ties]), 8), FREQ, POWER, M)
    assert found.parameters["x_0_3"] == pytest.approx(3 * found.parameters["x_0_1"] + 1)
    assert found.errors[2] == pytest.approx(reference().errors[2], rel=0.05)


@every_route
@pytest.mark.parametrize(
    ("ties", "named"),
    [
        ({"x_0_2": Tie("x_0_3"), "x_0_3": Tie("x_0_2")}, "x_0_2.*x_0_3|x_0_3.*x_0_2"),
        ({"x_0_2": lambda m: 2 * m.x_0_3, "x_0_3": lambda m: 2 * m.x_0_2}, "x_0_2|x_0_3"),
        ({"x_0_2": Tie("x_0_2", 2)}, "x_0_2"),
        ({"x_0_2": Tie("x_0_9")}, "x_0_9"),
        ({"x_0_2": Tie("absent.x_0")}, "absent"),
        ({"x_0_2": Tie("qpo.centre")}, "centre"),
    ],
)
def test_cycles_and_absent_names_are_named(fit, ties, named):
    with pytest.raises(ValueError, match=named):
        fit(tied_model(ties), FREQ, POWER, M)


@every_route
@pytest.mark.parametrize("tie", [Tie("x_0_1", 2), lambda m: 2 * m.x_0_1], ids=["Tie", "callable"])
def test_a_tie_converts_units(fit, tie):
    model = Const1D(2 / u.Hz) + Lorentzian(18 * u.one, 10.1 * u.Hz, 1.2 * u.Hz)
    model += Lorentzian(9 * u.one, 0.02 * u.kHz, 2 * u.Hz)
    model += Lorentzian(9 * u.one, 31 * u.Hz, 3 * u.Hz)
    model.x_0_2.tied, model.x_0_3.tied = tie, Tie("x_0_1", 3, 1000 * u.mHz)
    found = fit(model, FREQ * u.Hz, POWER / u.Hz, M)
    assert u.isclose(found.parameters["x_0_2"], 2 * found.parameters["x_0_1"])
    assert found.statistic == pytest.approx(reference().statistic, abs=1e-3)


def test_a_tie_survives_copies_and_serves_astropys_fitters():
    model = tied_model(TIES["direct"])
    for twin in (pickle.loads(pickle.dumps(model)), copy.deepcopy(model)):
        assert twin.x_0_3.tied(twin) == pytest.approx(31.3)
    best = TRFLSQFitter()(model, FREQ, harmonics(*TRUTH), estimate_jacobian=True)
    assert best.x_0_2.value == pytest.approx(20, rel=1e-4)
