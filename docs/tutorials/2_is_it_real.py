"""
Is it real?
===========

A search for a millihertz QPO in the active galaxy 1ES 1927+654, with its significance and a test
of the model. The XMM-Newton light curves are those of Masterson et al. (2025).
"""

# %%
# The continuum
# -------------
# An observation of 27 ks holds only 45 cycles, so there is nothing to average. We fit one
# periodogram, first without a QPO. `~astro_whittle.guess_model` finds the starting values.

from stingray import Powerspectrum

import astro_whittle as aw


def fit_continuum(obsid):
    spectrum = Powerspectrum(aw.datasets.load_1es1927(obsid), norm="frac")
    fitter = aw.WhittleFitter()
    fitter(aw.guess_model(spectrum, "const+powerlaw"), spectrum)
    return fitter.result


continuum = fit_continuum("0915390701")
continuum.plot()

# %%
# The search
# ----------
# There is an excess near 1.7 mHz. But noise also has a highest peak somewhere, and we did not name
# the frequency beforehand. `~astro_whittle.qpo_significance` tries every centre and width, then
# repeats that whole search on simulations of the continuum.

search = aw.qpo_significance(continuum, n_sims=2000, seed=1)
print(search)
search.plot()

# %%
# No simulation comes near the data. The p-value is then set by the number of simulations: it is
# an upper limit, and a stronger claim takes more of them.
#
# Is the model good?
# ------------------
# That p-value holds only if the continuum has the right form, since a wrong one leaves bumps that
# a Lorentzian can fill. So we look at the fit with the QPO, and test it.

# sphinx_gallery_thumbnail_number = 3
search.result.plot()
print(aw.goodness_of_fit(search.result, n_sims=1000, seed=1))

# %%
# None of the three statistics objects. The same test rejects the continuum alone:

print(aw.goodness_of_fit(continuum, n_sims=1000, seed=1))

# %%
# The interval to publish
# -----------------------
# The line is only about five bins wide, and its width is far from Gaussian. A calibrated interval
# takes its threshold from simulations.

width = aw.confidence_interval(search.result, "qpo.fwhm", calibrate=1000, seed=1)
print(width)
width.plot()

# %%
# An observation without a QPO
# ----------------------------
# The search always returns its best line. In an earlier observation, noise alone does as well
# about one time in three.

quiet = fit_continuum("0671860201")
print(aw.qpo_significance(quiet, n_sims=1000, seed=1))

# %%
# Read as a χ² with three degrees of freedom, that gain would have had p = 0.02. What can be
# published is a limit on a line like the one above, with its centre and width fixed. In this
# normalisation the area is the square of the rms.

qpo = search.result.model["qpo"]
line = aw.Lorentzian(1e-3, qpo.x_0, qpo.fwhm, name="qpo", fixed={"x_0": True, "fwhm": True})
fitter = aw.WhittleFitter()
fitter(quiet.model + line, quiet.spectrum)
limit = aw.upper_limit(fitter.result, "qpo.norm", level=0.95)
print(f"rms < {limit**0.5:.1%}")
