"""Signs in a fit that its model is the wrong kind, for a user who did not choose the model."""

import numpy as np
from astropy.modeling.models import PowerLaw1D

from ..fitting.result import FitResult
from ..models.lorentzians import Lorentzian
from ..models.structure import Wrapper, leaves
from ..spectra.good_time import FEWEST_PHOTONS

_STEEP = 1.8
_LOW_NOISE = 0.9


def cautions(result: FitResult, is_poisson: bool) -> list[str]:
    spectrum, found = result.spectrum, []
    components = [leaf for leaf, _ in leaves(result.model)]
    assert spectrum.rate and spectrum.segment_size and spectrum.to_fractional

    if is_poisson and (photons := spectrum.rate * spectrum.segment_size) < FEWEST_PHOTONS:
        found.append(
            f"A segment holds {photons:.3g} photons, too few for its powers to scatter as the "
            "likelihood assumes. Raise segment_size."
        )
    # Dead time lowers the noise at one end of the band at least; a source can only raise it.
    for part in np.array_split(np.arange(spectrum.freq.size), min(8, spectrum.freq.size)):
        leahy = spectrum.power[part].mean() * spectrum.to_fractional * spectrum.rate
        if is_poisson and leahy < 2.0 * (_LOW_NOISE - 4.0 / np.sqrt(spectrum.m[part].sum())):
            found.append(
                f"The Leahy power is {leahy:.2f} near {spectrum.freq[part].mean():.3g} Hz, well "
                "below 2. Dead time does that, and also makes bumps that fit as QPOs and lowers "
                "every rms. Fit a narrow freq_range, or use DeadTimeNoise in Python."
            )
            break
    indices = [leaf.alpha.value for leaf in components if isinstance(leaf, PowerLaw1D)]
    if max(indices, default=0.0) > _STEEP and not isinstance(result.model, Wrapper):
        found.append(
            f"The power law has index {max(indices):.2f}. Leakage makes any steeper one look like "
            "about 2, so this may be far too low. Correct for leakage, and give the model a bend."
        )
    for line in (leaf for leaf in components if isinstance(leaf, Lorentzian)):
        if line.fwhm.value <= (1.0 + 1e-6) * spectrum.width_at(line.x_0.value):
            found.append(
                f"The line at {line.x_0.value:.6g} Hz is no wider than one bin, so its width and "
                "rms are not measured. It may be noise, a pulse, or need a longer segment_size."
            )
    return found
