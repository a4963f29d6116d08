"""
Fit a QPO, and read the result
==============================

From a real light curve to the frequency, width and rms of a kilohertz QPO, with errors.
"""

# %%
# The spectrum
# ------------
# We take the first 1024 s of an X-ray light curve, and let stingray average the periodograms of
# its 8 s segments. The Poisson level stays in: it is part of the model.

from astropy.modeling.models import Const1D
from stingray import AveragedPowerspectrum

import astro_whittle as aw

curve = aw.datasets.load_khz_qpo().truncate(0, 1024, method="time")
spectrum = AveragedPowerspectrum(curve, segment_size=8, norm="leahy", silent=True)
print(f"{spectrum.m} segments, up to {spectrum.freq[-1]} Hz")

# %%
# The fit
# -------
# The model is an ordinary astropy sum. A Lorentzian's ``norm`` is its area. The fitter reads the
# number of segments from the spectrum, and needs no error bars.

model = Const1D(2, name="noise") + aw.Lorentzian(norm=10, x_0=850, fwhm=4, name="qpo")
fitter = aw.WhittleFitter()
best = fitter(model, spectrum, freq_range=(700, 1000))
result = fitter.result
print(result)

# %%
# Read the first line first. It says whether the fit converged, and names any parameter that ended
# on a bound or that the data leave unconstrained. Below the parameters come the quality factor
# and the fractional rms, whose errors allow for the correlations.
#
# The noise level is five errors below 2, as dead time would make it. Fixing it at 2 would have
# taken power from the QPO's wings.

result.plot()

# %%
# The faint line is the spectrum that was fitted. The points average it for the eye alone, and
# their bars are the scatter that the model predicts.
#
# The numbers
# -----------
# ``best`` is a fitted copy of the model, and ``result.table()`` is an astropy table.

print(result.success, best["qpo"].x_0.value, result.errors["x_0_1"])

# %%
# Those errors come from the curvature of the likelihood. For a line as strong as this, the
# likelihood's own interval is nearly the same. :doc:`/guide/intervals` says when it is not.

print(aw.confidence_interval(result, "qpo.fwhm"))

# %%
# From the spectrum to the source
# -------------------------------
# So far the parameters describe the periodogram. The light curve's bins of 1/2048 s keep only 55%
# of the power at 850 Hz, and the 8 s segments broaden the line a little.
# `~astro_whittle.LeakageConvolved` puts both into the model.

fitter(aw.LeakageConvolved(model, segment_size=8, dt=curve.dt), spectrum, freq_range=(700, 1000))
print(fitter.result)

# %%
# The rms has risen by a third. The width is still not the source's, because the QPO drifted during
# the 1024 s. :doc:`4_drifting_qpo` takes that out.
