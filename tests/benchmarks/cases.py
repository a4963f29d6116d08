"""The spectra and models that the benchmarks fit."""

import numpy as np
from astropy.modeling import custom_model
from astropy.modeling.models import Const1D, PowerLaw1D

from astro_whittle import Lorentzian

# The simulation of Barret & Vaughan (2012): noise level, then the QPO's norm, centre and width.
TRUTH = (2.0, 19.0, 835.08, 3.23)
START = (2.1, 15.0, 834.5, 4.0)
SEGMENT_SIZE = 8
BAND = 500


def qpo_curve(freq, noise=1.0, norm=1.0, x_0=1.0, fwhm=1.0):
    return noise + norm * fwhm / (2 * np.pi * ((freq - x_0) ** 2 + (fwhm / 2) ** 2))


# The fitter cannot see inside this model, and gets no derivatives from it.
CustomQPO = custom_model(qpo_curve)


def qpo_model(noise, norm, x_0, fwhm):
    return Const1D(noise) + Lorentzian(norm=norm, x_0=x_0, fwhm=fwhm)


def paper_spectra(count, rng, segment_size=SEGMENT_SIZE):
    """Return the Fourier frequencies around the QPO, and ``count`` periodograms."""
    first = np.ceil((TRUTH[2] - BAND / 2) * segment_size)
    freq = (first + np.arange(BAND * segment_size)) / segment_size
    powers = rng.standard_exponential((count, freq.size))
    powers *= qpo_curve(freq, *TRUTH)
    return freq, powers


def broadband_model(lorentzian=Lorentzian, offset=0.0):
    """Return constant + power law + three Lorentzians: the truth, or a start ``offset`` from it."""
    scale = 1 + offset
    model = Const1D(2 * scale) + PowerLaw1D(4 * scale, 1, 1.1 / scale, fixed={"x_0": True})
    for norm, x_0, fwhm in [(40, 0.8, 1.0), (30, 4.0, 0.5), (10, 8.0, 1.2)]:
        model += lorentzian(norm / scale, x_0 + offset * fwhm, fwhm * scale)
    return model


def broadband_spectra(count, rng):
    """Return logarithmically rebinned averages of sixteen 64 s periodograms."""
    from stingray import AveragedPowerspectrum, Lightcurve

    dt, segment_size, m = 1 / 256, 64, 16
    time = (np.arange(m * segment_size / dt) + 0.5) * dt
    lightcurve = Lightcurve(time, rng.poisson(10, time.size), dt=dt, skip_checks=True)
    spectrum = AveragedPowerspectrum.from_lightcurve(
        lightcurve, segment_size, norm="leahy", silent=True
    )
    mean = broadband_model()(spectrum.freq)
    spectra = []
    for _ in range(count):
        spectrum.power = rng.gamma(spectrum.m, mean / spectrum.m)
        spectra.append(spectrum.rebin_log(0.02))
    return spectra
