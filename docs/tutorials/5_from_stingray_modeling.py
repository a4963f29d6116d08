"""
Coming from stingray.modeling
=============================

One analysis in both packages. They maximise the same likelihood, so they find the same curve;
the conventions around it differ.
"""

# %%
# The same fit, twice
# -------------------
# We fit a kilohertz QPO in an average of 128 periodograms. stingray's likelihood takes arrays, so
# the band is cut by hand, and the starting values go in as a list.

import matplotlib.pyplot as plt
import numpy as np
from astropy.modeling.models import Const1D, Lorentz1D
from scipy import stats
from stingray import AveragedPowerspectrum
from stingray.modeling import PSDLogLikelihood, PSDParEst

import astro_whittle as aw

curve = aw.datasets.load_khz_qpo().truncate(0, 1024, method="time")
spectrum = AveragedPowerspectrum(curve, segment_size=8, norm="leahy", silent=True)
model = Const1D(2) + Lorentz1D(amplitude=1, x_0=850, fwhm=5)

cut = spectrum.apply_mask((spectrum.freq >= 700) & (spectrum.freq <= 1000))
likelihood = PSDLogLikelihood(cut.freq, cut.power, model.copy(), m=cut.m)
np.random.seed(1)  # noqa: NPY002  (stingray scatters the start with NumPy's global generator)
theirs = PSDParEst(cut, fitmethod="BFGS", max_post=False).fit(likelihood, model.parameters)

# %%
# Here the same model goes into an astropy fitter.

fitter = aw.WhittleFitter()
best = fitter(model, spectrum, freq_range=(700, 1000))
ours = fitter.result

print(f"{'':12} {'stingray':>18} {'astro_whittle':>18}")
for name, value, error in zip(model.param_names, theirs.p_opt, theirs.err, strict=True):
    fitted = getattr(best, name)
    print(f"{name:12} {value:9.4f} ± {error:.4f} {fitted.value:9.4f} ± {fitted.std:.4f}")

# %%
# Averaged spectra
# ----------------
# The values agree, but stingray's errors are smaller. An average of m periodograms is gamma
# distributed, so scipy can say what -2 ln L gains from the QPO.

flat = fitter(Const1D(2), spectrum, freq_range=(700, 1000))


def statistic(fitted):
    return -2 * stats.gamma.logpdf(cut.power, cut.m, scale=fitted(cut.freq) / cut.m).sum()


without_qpo = likelihood([flat.amplitude.value, 0, 850, 5], neg=True)
print(f"scipy          {statistic(flat) - statistic(best):.1f}")
print(f"astro_whittle  {fitter.result.statistic - ours.statistic:.1f}")
print(f"stingray       {2 * (without_qpo - theirs.result):.1f}")

# %%
# For m > 1, the log-likelihood of stingray 2.3 is twice the true one. That leaves the best fit
# alone, doubles every likelihood ratio, and shrinks the errors by √2. Its errors also come from
# the optimiser's running estimate of the curvature, so they change with the start. Ours can be
# checked by simulation:

centres = aw.fit_batch(
    best, cut.freq, aw.simulate_spectra(best, cut.freq, 2000, cut.m, seed=1), cut.m
)
centres = centres["x_0_1"]
offsets = np.linspace(-0.6, 0.6, 200)
_, ax = plt.subplots(figsize=(7, 4), layout="constrained")
ax.hist(centres - best.x_0_1.value, bins=40, density=True, color="0.8", label="2000 simulations")
for label, error in (("astro_whittle", best.x_0_1.std), ("stingray", theirs.err[2])):
    ax.plot(offsets, stats.norm.pdf(offsets, scale=error), label=f"error from {label}")
ax.set(xlabel="Fitted less true centre (Hz)", ylabel="Density")
ax.legend()

# %%
# Amplitude against area
# ----------------------
# astropy's ``Lorentz1D`` has the height of its peak as ``amplitude``. The ``norm`` of
# `~astro_whittle.Lorentzian` is the area, π/2 × height × width, which gives the rms and is less
# correlated with the width. The fitter takes either, at the same speed.

by_area = fitter(Const1D(2) + aw.Lorentzian(10, 850, 5), spectrum, freq_range=(700, 1000))
print(f"{by_area.norm_1.value:.3f} = {np.pi / 2 * best.amplitude_1.value * best.fwhm_1.value:.3f}")

# %%
# What takes the place of what
# ----------------------------
#
# .. list-table::
#    :header-rows: 1
#
#    * - stingray.modeling
#      - astro_whittle
#    * - ``PSDParEst.fit``, ``fit_powerspectrum``
#      - `~astro_whittle.WhittleFitter`
#    * - ``fit_lorentzians``
#      - `~astro_whittle.guess_model`, then the fitter
#    * - ``p_opt``, ``err``, ``cov``
#      - The fitted model, with its ``stds`` and ``cov_matrix``
#    * - ``deviance``
#      - ``statistic``, which is -2 ln L with every constant term
#    * - ``aic``, ``bic``, built on -ln L
#      - ``aic``, ``bic``, built on -2 ln L
#    * - ``compute_lrt``, ``calibrate_lrt``
#      - `~astro_whittle.likelihood_ratio_test`; for a QPO, `~astro_whittle.qpo_significance`
#    * - ``calibrate_highest_outlier``
#      - `~astro_whittle.goodness_of_fit`
#    * - ``PSDPosterior``, ``sample``; a prior returns a density
#      - `~astro_whittle.LogPosterior`, `~astro_whittle.sample_posterior`; a prior is a range, a
#        scipy distribution, or returns a *log* density
#    * - The model is evaluated at the centre of each bin
#      - The model is averaged over each bin of a rebinned spectrum
