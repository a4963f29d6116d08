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
    from .fitting.batch import fit_batch
    from .fitting.fitter import WhittleFitter
    from .fitting.guess import guess_model
    from .fitting.joint import fit_joint
    from .fitting.result import FitResult
    from .io.lightcurve import read_lightcurve
    from .models.continua import BendingPowerLaw, DeadTimeNoise
    from .models.leakage import LeakageConvolved
    from .models.lorentzians import Lorentzian, NuMaxLorentzian, ZeroCenteredLorentzian
    from .models.ties import Tie

__all__ = [
    "BendingPowerLaw",
    "DeadTimeNoise",
    "FitResult",
    "LeakageConvolved",
    "Lorentzian",
    "NuMaxLorentzian",
    "Tie",
    "WhittleFitter",
    "ZeroCenteredLorentzian",
    "__version__",
    "datasets",
    "fit_batch",
    "fit_joint",
    "guess_model",
    "read_lightcurve",
]

_HOMES = {
    "BendingPowerLaw": "models.continua",
    "DeadTimeNoise": "models.continua",
    "FitResult": "fitting.result",
    "LeakageConvolved": "models.leakage",
    "Lorentzian": "models.lorentzians",
    "NuMaxLorentzian": "models.lorentzians",
    "Tie": "models.ties",
    "WhittleFitter": "fitting.fitter",
    "ZeroCenteredLorentzian": "models.lorentzians",
    "fit_batch": "fitting.batch",
    "fit_joint": "fitting.joint",
    "guess_model": "fitting.guess",
    "read_lightcurve": "io.lightcurve",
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
