"""Other fitters, set up as a practised user would. Each fit includes its errors."""

import numba
import numpy as np
from astropy.modeling.models import Lorentz1D
from iminuit import Minuit
from stingray import Powerspectrum
from stingray.modeling import PSDLogLikelihood, PSDParEst

# stingray's default, and the one that its modelling functions choose.
STINGRAY_METHODS = ("BFGS", "L-BFGS-B")


def lorentz1d(norm, x_0, fwhm):
    """Return astropy's own Lorentzian with this area, so that no peer runs our code."""
    return Lorentz1D(2 * norm / (np.pi * fwhm), x_0, fwhm)


def as_powerspectrum(freq, power):
    spectrum = Powerspectrum()
    spectrum.freq, spectrum.power, spectrum.df, spectrum.m = freq, power, freq[1] - freq[0], 1
    return spectrum


def stingray_fitter(model, method):
    """Return a function that fits a stingray spectrum and gives the fitted curve."""
    model = model.copy()
    start = [getattr(model, name).value for name in model.param_names if not model.fixed[name]]

    def fit(spectrum):
        likelihood = PSDLogLikelihood(spectrum.freq, spectrum.power, model, m=spectrum.m)
        return PSDParEst(spectrum, fitmethod=method, max_post=False).fit(likelihood, start).mfit

    return fit


@numba.njit(fastmath=True, error_model="numpy")
def _qpo_cost(freq, power, values):
    noise, norm, x_0, fwhm = values
    area, half_width_squared = norm * fwhm / (2 * np.pi), fwhm**2 / 4
    total = 0.0
    for j in range(freq.size):
        mean = noise + area / ((freq[j] - x_0) ** 2 + half_width_squared)
        total += power[j] / mean + np.log(mean)
    return 2 * total


def minuit_qpo_fit(freq, power, start):
    """Fit constant + Lorentzian with MIGRAD and HESSE, and return the four values."""
    minuit = Minuit(lambda values: _qpo_cost(freq, power, values), np.array(start))
    minuit.errordef = Minuit.LEAST_SQUARES  # the cost is -2 ln L
    minuit.errors = (0.03, 4, 0.5, 1)  # first steps of about one standard error
    minuit.limits = [(0, None), (0, None), (None, None), (0, None)]
    return np.array(minuit.migrad().hesse().values)
