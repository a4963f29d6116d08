"""A model as a plain function of frequency, for drawing from."""

from typing import Any

import numpy as np
from astropy import units as u

from .._engine.arrays import Array
from .._units import si_scale
from ..models.expression import build_term
from ..models.structure import check_model, copy_model
from ..models.units import adopt_units, output_unit


class Density:
    """The model at its present values, in SI. ``unit`` is that of its powers, or None."""

    def __init__(self, model: Any, freq_unit: Any = None) -> None:
        check_model(model)
        model = copy_model(model)
        adopt_units(model, freq_unit, None)
        parameters = [getattr(model, name) for name in model.param_names]
        self._values = np.array([p.value * si_scale(p.unit) for p in parameters], dtype=float)
        self._term = build_term(model)
        unit = output_unit(model, freq_unit or u.Hz) if any(p.unit for p in parameters) else None
        self.unit = None if unit == u.one else unit

    def __call__(self, freq: Array) -> Array:
        with np.errstate(all="ignore"):
            power = self._term(freq, self._values, ())[0]
        bad = ~((power >= 0.0) & (power < np.inf))
        if bad.any():
            raise ValueError(
                f"The model is {power[bad][0] / si_scale(self.unit):.3g} at {freq[bad][0]:.6g} "
                "Hz. A power spectrum is finite and not negative: change the model."
            )
        return power
