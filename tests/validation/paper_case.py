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
    drift_duration: int
    width_segments: tuple[int, ...]
    width_sims: int
    aligned_curves: int
    aligned_segments: tuple[int, ...]


FULL = Sizes(
    set_size=128,
    single_sets=128,
    averaged_sets=32,
    curves=128,
    segment_sizes=tuple(range(8, 49, 4)),
    averages=tuple(range(4, 65, 4)),
    drift_duration=3072,
    width_segments=tuple(range(8, 61, 4)),
    width_sims=2000,
    aligned_curves=96,
    aligned_segments=(8, 16, 24, 32),
)
QUICK = Sizes(
    set_size=8,
    single_sets=32,
    averaged_sets=16,
    curves=1,
    segment_sizes=(8, 16),
    averages=(4, 64),
    drift_duration=768,
    width_segments=(8, 16, 32, 60),
    width_sims=100,
    aligned_curves=10,
    aligned_segments=(16,),
)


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
