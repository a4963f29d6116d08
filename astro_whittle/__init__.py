"""Maximum-likelihood fitting of power spectra, after Barret & Vaughan (2012).

Every astropy user imports this package through the fitter entry point, so its
public names load on first use.
"""

import sys
from importlib import import_module
from typing import TYPE_CHECKING, Any

from ._version import __version__

if TYPE_CHECKING:
    from . import datasets
    from .drift.alignment import shift_and_add
    from .drift.segment_fits import fit_segments
    from .drift.tracker import track_qpo
    from .drift.wander import frequency_periodogram
    from .drift.width import intrinsic_width
    from .fitting.batch import fit_batch
    from .fitting.fitter import WhittleFitter
    from .fitting.guess import guess_model
    from .fitting.joint import fit_joint
    from .fitting.result import FitResult
    from .inference.bias import estimate_bias
    from .inference.excess import excess_significance
    from .inference.goodness import goodness_of_fit
    from .inference.intervals import confidence_interval, upper_limit
    from .inference.posterior import LogPosterior
    from .inference.profiles import contour, profile
    from .inference.ratio import likelihood_ratio_test
    from .inference.sampling import sample_posterior
    from .inference.search import find_qpo, qpo_significance
    from .io.lightcurve import read_lightcurve
    from .models.continua import BendingPowerLaw, DeadTimeNoise
    from .models.leakage import LeakageConvolved
    from .models.lorentzians import Lorentzian, NuMaxLorentzian, ZeroCenteredLorentzian
    from .models.ties import Tie
    from .simulation.drifting import simulate_drifting_qpo
    from .simulation.lightcurve import simulate_lightcurve
    from .simulation.spectra import simulate_spectra

__all__ = [
    "BendingPowerLaw",
    "DeadTimeNoise",
    "FitResult",
    "LeakageConvolved",
    "LogPosterior",
    "Lorentzian",
    "NuMaxLorentzian",
    "Tie",
    "WhittleFitter",
    "ZeroCenteredLorentzian",
    "__version__",
    "confidence_interval",
    "contour",
    "datasets",
    "estimate_bias",
    "excess_significance",
    "find_qpo",
    "fit_batch",
    "fit_joint",
    "fit_segments",
    "frequency_periodogram",
    "goodness_of_fit",
    "guess_model",
    "intrinsic_width",
    "likelihood_ratio_test",
    "profile",
    "qpo_significance",
    "read_lightcurve",
    "sample_posterior",
    "shift_and_add",
    "simulate_drifting_qpo",
    "simulate_lightcurve",
    "simulate_spectra",
    "track_qpo",
    "upper_limit",
]

_HOMES = {
    "BendingPowerLaw": "models.continua",
    "DeadTimeNoise": "models.continua",
    "FitResult": "fitting.result",
    "LeakageConvolved": "models.leakage",
    "LogPosterior": "inference.posterior",
    "Lorentzian": "models.lorentzians",
    "NuMaxLorentzian": "models.lorentzians",
    "Tie": "models.ties",
    "WhittleFitter": "fitting.fitter",
    "ZeroCenteredLorentzian": "models.lorentzians",
    "confidence_interval": "inference.intervals",
    "contour": "inference.profiles",
    "estimate_bias": "inference.bias",
    "excess_significance": "inference.excess",
    "find_qpo": "inference.search",
    "fit_batch": "fitting.batch",
    "fit_joint": "fitting.joint",
    "fit_segments": "drift.segment_fits",
    "frequency_periodogram": "drift.wander",
    "goodness_of_fit": "inference.goodness",
    "guess_model": "fitting.guess",
    "intrinsic_width": "drift.width",
    "likelihood_ratio_test": "inference.ratio",
    "profile": "inference.profiles",
    "qpo_significance": "inference.search",
    "read_lightcurve": "io.lightcurve",
    "sample_posterior": "inference.sampling",
    "shift_and_add": "drift.alignment",
    "simulate_drifting_qpo": "simulation.drifting",
    "simulate_lightcurve": "simulation.lightcurve",
    "simulate_spectra": "simulation.spectra",
    "track_qpo": "drift.tracker",
    "upper_limit": "inference.intervals",
}


def __getattr__(name: str) -> Any:
    if name == "datasets":
        return import_module(".datasets", __name__)
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    value = getattr(import_module(f".{_HOMES[name]}", __name__), name)
    setattr(sys.modules[__name__], name, value)
    return value


def __dir__() -> list[str]:
    return __all__
