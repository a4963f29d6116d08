"""Fits of every kind that inference must serve, each with its mean in plain NumPy."""

from functools import cache
from types import SimpleNamespace

import numpy as np
import oracles
import pytest
from astropy import units as u
from astropy.modeling.models import Const1D
from astropy.utils.exceptions import AstropyUserWarning
from fitting.routes import FREQ, POWER, START, TRUTH, M, qpo_model, user_lorentzian
from stingray import Powerspectrum

from astro_whittle import LeakageConvolved, Lorentzian, Tie, WhittleFitter


def fit(model, *data, **options):
    fitter = WhittleFitter()
    fitter(model, *data, **options)
    return fitter.result


def plain_mean(*values):
    return oracles.qpo(FREQ, *values)


def leaked_mean(level, *line):
    return level + oracles.leaked_lorentzian(FREQ, *line, 4)


def tied_mean(level, norm, x_0, fwhm):
    return plain_mean(level, norm, x_0, fwhm) + oracles.qpo(FREQ, 0, norm / 2, x_0 + 15, 2)


def tied_model(tie):
    ties = {"norm": Tie("norm_1", 0.5), "x_0": tie}
    return qpo_model() + Lorentzian(1, 1, 2, tied=ties, fixed={"fwhm": True})


def rebinned():
    native = Powerspectrum()
    native.freq, native.power = np.arange(1, 4096) / 4, np.ones(4095)
    native.df, native.dt, native.n, native.m, native.norm = 0.25, 1 / 2048, 8192, M, "leahy"
    native.power = native.unnorm_power = oracles.draw(oracles.qpo(native.freq, *TRUTH), M, seed=1)
    native.power_err = native.unnorm_power_err = native.power / 4
    native.nphots = 1e4
    spectrum = native.rebin_log(0.002)
    starts = np.append(0, np.cumsum(spectrum.k)[:-1])

    def mean(*values):
        return np.add.reduceat(oracles.qpo(native.freq, *values), starts) / spectrum.k

    result = fit(qpo_model(), spectrum)
    return SimpleNamespace(result=result, mean=mean, power=spectrum.power.real, m=spectrum.m)


KINDS = {
    "averaged": lambda: (qpo_model(), plain_mean, M),
    "single": lambda: (qpo_model(), plain_mean, 1),
    "numpy": lambda: (qpo_model(line=user_lorentzian), plain_mean, M),
    "leaked": lambda: (LeakageConvolved(qpo_model(), 4), leaked_mean, M),
    "tied": lambda: (tied_model(Tie("x_0_1", offset=15)), tied_mean, M),
}
every_kind = pytest.mark.parametrize("kind", [*KINDS, "rebinned"])


@cache
def case(kind="averaged"):
    if kind == "rebinned":
        return rebinned()
    model, mean, m = KINDS[kind]()
    power = oracles.draw(mean(*TRUTH), m, seed=1)
    return SimpleNamespace(result=fit(model, FREQ, power, m=m), mean=mean, power=power, m=m)


def rise(case, held):
    """The rise of -2 ln L, by scipy's simplex, with the parameters {column: value} held."""
    start = case.result.model.parameters[:4].copy()
    start[list(held)] = list(held.values())
    others = [column for column in range(4) if column not in held]

    def mean(*free):
        values = start.copy()
        values[others] = free
        return case.mean(*values)

    found = oracles.best_fit(mean, start[others], case.power, case.m)
    return found.statistic - case.result.statistic


#: What one unit of the averaged case's power and frequency become.
SCALES = {
    "tiny": (1e-12, 1e-6),
    "huge": (1e12, 1e6),
    "kHz": (1000 / u.kHz, 1e-3 * u.kHz),
    "mHz": (1 / u.Hz, 1000 * u.mHz),
}
every_scale = pytest.mark.parametrize("scale", SCALES)


@cache
def scaled(scale):
    """The averaged case in other units, and the factor of each parameter."""
    power, freq = SCALES[scale]
    factors = power, power * freq, freq, freq
    model = qpo_model([value * factor for value, factor in zip(START, factors, strict=True)])
    return fit(model, FREQ * freq, POWER * power, m=M), factors


@cache
def constant(n=12):
    """The level of a few powers. Its estimate is their mean, a gamma variate of shape n."""
    power = oracles.draw(np.full(n, 2.0), seed=2)
    return fit(Const1D(1), np.arange(1, n + 1), power), power


@cache
def absent():
    """A line of known centre and width whose norm ends on zero."""
    line = Lorentzian(1, 835, 3, fixed={"x_0": True, "fwhm": True})
    power = oracles.draw(oracles.qpo(FREQ, 2, -1, 835, 3), M, seed=1)
    result = fit(Const1D(2) + line, FREQ, power, m=M)
    assert result.at_bound == ["norm_1"]
    return result, power


@cache
def unfinished():
    with pytest.warns(AstropyUserWarning, match="failed"):
        return fit(qpo_model((2.5, 12, 834.5, 5)), FREQ, POWER, m=M, maxiter=1)


@cache
def second_best():
    """A fit that sits on the weaker of two lines. The stronger is at 834 Hz."""
    power = oracles.qpo(FREQ, 2, 6, 830, 1) + oracles.qpo(FREQ, 0, 12, 834, 1)
    model = Const1D(2) + Lorentzian(6, 830, 1, fixed={"fwhm": True})
    result = fit(model, FREQ, power)
    assert abs(result.model.x_0_1 - 830) < 0.2
    return result
