"""The QPO that Barret & Vaughan (2012) simulate, and the sizes of their samples."""

from typing import NamedTuple

import numpy as np
from astropy.modeling.models import Const1D

from astro_whittle import LeakageConvolved, Lorentzian, simulate_spectra

NOISE, NORM, CENTRE, WIDTH = TRUTH = (2.0, 19.0, 835.08, 3.23)
NAMES = ("amplitude_0", "norm_1", "x_0_1", "fwhm_1")
SYMBOLS = ("a", "R", "ν0", "w")
BAND = (CENTRE - 250.0, CENTRE + 250.0)
SEED = 2012


class Sizes(NamedTuple):
    """How much to simulate. Spectra are drawn and fitted a set at a time."""

    set_size: int
    single_sets: int
    averaged_sets: int
    curves: int
    segment_sizes: tuple[int, ...]
    averages: tuple[int, ...]


FULL = Sizes(128, 128, 32, 128, tuple(range(8, 49, 4)), tuple(range(4, 65, 4)))
QUICK = Sizes(8, 32, 16, 1, (8, 16), (4, 64))


def qpo_model(norm=NORM, fwhm=WIDTH):
    return Const1D(NOISE) + Lorentzian(norm=norm, x_0=CENTRE, fwhm=fwhm)


def frequencies(segment_size):
    """The Fourier frequencies in the fitted band."""
    low, high = np.multiply(BAND, segment_size)
    return np.arange(np.ceil(low), np.floor(high) + 1) / segment_size


def generator(label, *numbers):
    """A stream for one study, so that its numbers do not depend on which others are run."""
    return np.random.default_rng([SEED, *label.encode(), *numbers])


def draw_sets(model, segment_size, n_sets, set_size, rng, m=1, dt=None):
    """Yield sets of spectra that scatter about the leaked model."""
    leaked, freq = LeakageConvolved(model, segment_size, dt), frequencies(segment_size)
    for _ in range(n_sets):
        yield simulate_spectra(leaked, freq, set_size, m, seed=rng)
