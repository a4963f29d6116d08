"""The χ² fit that the paper compares with, by astropy's own fitter."""

import warnings

import numpy as np
from astropy.modeling import Fittable1DModel, Parameter
from astropy.modeling.fitting import LevMarLSQFitter
from astropy.utils.exceptions import AstropyUserWarning
from paper_case import TRUTH

from astro_whittle import Lorentzian

HIGHEST_NORM = 100.0


class NoisyLine(Fittable1DModel):
    """The paper's model in one piece, without the bounds that this fitter would clip to."""

    noise = Parameter()
    norm = Parameter()
    x_0 = Parameter()
    fwhm = Parameter()

    @staticmethod
    def evaluate(freq, noise, *line):
        return noise + Lorentzian.evaluate(freq, *line)

    @staticmethod
    def fit_deriv(freq, noise, *line):
        return [np.ones_like(freq), *Lorentzian.fit_deriv(freq, *line)]


def fit_least_squares(freq, powers, m):
    """Fit each row with errors of power / √m, from the truth; give values and convergence."""
    fitter, model = LevMarLSQFitter(), NoisyLine(*TRUTH)
    values, converged = np.empty((len(powers), 4)), np.empty(len(powers), bool)
    with warnings.catch_warnings():
        # These fits are counted instead.
        warnings.filterwarnings("ignore", "The fit may be unsuccessful", AstropyUserWarning)
        for row, power in enumerate(powers):
            model.parameters = TRUTH
            fitter(model, freq, power, weights=np.sqrt(m) / power, inplace=True)
            values[row], converged[row] = model.parameters, fitter.fit_info["ierr"] in (1, 2, 3, 4)
    # Changing the signs of both norm and width leaves the curve as it is.
    values[:, [1, 3]] *= np.sign(values[:, [3]])
    return values, converged


def within_cut(values):
    return np.abs(values[:, 1]) < HIGHEST_NORM
