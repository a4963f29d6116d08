"""Periodograms of long light curves, and spectra drawn from the leaked model to match them."""

from functools import cache

import numpy as np
from paper_case import BAND, CENTRE, NORM, SYMBOLS, draw_sets, frequencies, generator, qpo_model
from paper_report import BLUE, count_dropped, new_figure
from paper_sample import Sample, fit_set, fit_sets, join_sets

from astro_whittle import LeakageConvolved, simulate_lightcurve

SEGMENT_SIZES = (8, 16)
DURATION = 64 * max(SEGMENT_SIZES)
RATE = 2000.0
# Coarse bins are cheap. These put the Nyquist frequency just above the band.
DT = 1 / 2304
# Binning weakens the QPO; this norm leaves it as strong as the paper's.
SOURCE_NORM = NORM / np.sinc(CENTRE * DT) ** 2


def _periodograms(curve, segment_size):
    # stingray takes seconds to import, and no figure of the paper needs it.
    from stingray import AveragedPowerspectrum

    spectrum = AveragedPowerspectrum.from_lightcurve(
        curve, segment_size, norm="leahy", silent=True, save_all=True
    )
    band = (spectrum.freq >= BAND[0]) & (spectrum.freq <= BAND[1])
    return np.array([row[band] for row in spectrum.cs_all])


@cache
def lightcurve_fits(sizes):
    """For each segment size, fits to the light curves and to as many drawn spectra."""
    model, rng = qpo_model(SOURCE_NORM), generator("light curves")
    fitted = {size: [] for size in SEGMENT_SIZES}
    set_size = min(sizes.set_size, DURATION // max(SEGMENT_SIZES))
    for _ in range(sizes.curves):
        curve = simulate_lightcurve(model[1], DURATION, DT, RATE, extend=1, seed=rng)
        for size, sets in fitted.items():
            freq = frequencies(size)
            powers = _periodograms(curve, size).reshape(-1, set_size, freq.size)
            sets.extend(fit_set(freq, each) for each in powers)
    samples = {}
    for size, sets in fitted.items():
        freq = frequencies(size)
        drawn = draw_sets(model, size, len(sets), set_size, generator("binned", size), dt=DT)
        samples[size] = join_sets(freq, sets), fit_sets(freq, drawn)
    return samples


def expected_power(segment_size):
    return LeakageConvolved(qpo_model(SOURCE_NORM), segment_size, DT)(frequencies(segment_size))


def residuals(sample, segment_size):
    """The mean periodogram less the leaked model, in standard deviations."""
    return (sample.mean_power / expected_power(segment_size) - 1) * np.sqrt(sample.kept.size)


def paired_statistics(samples):
    """Each statistic of the fits, by name: for the light curves, and for the drawn spectra."""
    statistics = {
        "Bias of {} (%)": Sample.bias,
        "Scatter of {}": Sample.scatter,
        "{} of the mean periodogram": Sample.fit_to_mean,
    }
    return {
        name.format(symbol): [statistic(sample, symbol) for sample in samples]
        for name, statistic in statistics.items()
        for symbol in SYMBOLS
    }


def comparison(sizes):
    figure, rows = new_figure(), []
    panels = figure.subplots(2, 2, sharex=True, sharey="row", height_ratios=(2, 1))
    for (size, samples), (top, bottom) in zip(
        lightcurve_fits(sizes).items(), panels.T, strict=True
    ):
        freq, residual = frequencies(size), residuals(samples[0], size)
        near = np.abs(freq - CENTRE) < 10
        top.plot(freq[near], samples[0].mean_power[near], "k.", markersize=3, label="Light curves")
        top.plot(freq[near], expected_power(size)[near], color=BLUE, label="Leaked model")
        top.set_title(f"T = {size} s, {samples[0].kept.size} segments", fontsize="medium")
        bottom.plot(freq[near], residual[near], "k.", markersize=3)
        bottom.axhline(0, color=BLUE)
        bottom.set_xlabel("Frequency (Hz)")

        for name, (curves, drawn) in paired_statistics(samples).items():
            both = f"curves {curves:.4f}, drawn {drawn:.4f}: {curves.sigmas_from(drawn):+.1f}σ"
            rows.append((f"T = {size} s: {name}", "", both))
        failed = "curves {}, drawn {}".format(*(count_dropped([each]) for each in samples))
        rows += [
            (f"T = {size} s: χ² / bins", "", f"{residual @ residual:.0f} / {residual.size}"),
            (f"T = {size} s: Failed fits", "", failed),
        ]
    panels[0, 0].set_ylabel("Mean power (Leahy)")
    panels[1, 0].set_ylabel("Residual (σ)")
    panels[0, 1].legend(fontsize="small")
    return figure, rows
