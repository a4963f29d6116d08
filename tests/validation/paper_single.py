"""Figures 1 and 2: fits to single periodograms."""

import numpy as np
from paper_case import CENTRE, draw_sets, frequencies, generator, qpo_model
from paper_report import bias_figure, count_dropped, new_figure
from paper_sample import mean_of
from paper_studies import mean_excess, single_fits

from astro_whittle import WhittleFitter, confidence_interval, profile


def mean_detection_ratio(sample):
    return mean_of(sample.column("R") / sample.error_column("R"))


def one_fit(sizes):
    (powers,) = draw_sets(qpo_model(), 16, 1, 1, generator("example"))
    fitter = WhittleFitter()
    best = fitter(qpo_model(), frequencies(16), powers[0])
    interval = confidence_interval(fitter.result, "x_0_1")

    figure = new_figure()
    panels = figure.subplot_mosaic("sp;sp;sp;rp", width_ratios=(2, 1))
    panels["r"].sharex(panels["s"])
    fitter.result.plot([panels["s"], panels["r"]])
    profile(fitter.result, "x_0_1").plot(panels["p"])
    panels["p"].axvline(CENTRE, color="0.4", linestyle=":")
    panels["p"].set_xlabel("ν0 (Hz)")

    sample, centre = single_fits(16, sizes), best.x_0_1.value
    ends = f"{interval.low - centre:+.2f} {interval.high - centre:+.2f}"
    return figure, [
        ("ν0 of this spectrum, ΔS = 1 (Hz)", "± about 0.4", f"{centre:.2f} {ends}"),
        ("Mean error of ν0, T = 16 s (Hz)", "", f"{mean_of(sample.error_column('ν0')):.4f}"),
        ("Scatter of ν0, T = 16 s (Hz)", "", f"{sample.scatter('ν0'):.3f}"),
    ]


def bias_by_segment_size(sizes):
    samples = {size: single_fits(size, sizes) for size in sizes.segment_sizes}
    short = samples[8]
    rows = [
        ("Bias of R, T = 8 s (%)", "up to 2 or 3", f"{short.bias('R'):+.2f}"),
        ("Bias of w, T = 8 s (%)", "up to 2 or 3", f"{short.bias('w'):+.2f}"),
        ("The same of the median w (%)", "", f"{short.bias('w', np.median):+.2f}"),
        ("Bias of a, T = 8 s (%)", "none", f"{short.bias('a'):+.4f}"),
        ("Bias of ν0, T = 8 s (%)", "none", f"{short.bias('ν0'):+.4f}"),
        ("Mean R/σ, T = 8 s", "3.5", f"{mean_detection_ratio(short):.3f}"),
        ("Mean n_σ, T = 8 s", "9.2", f"{mean_excess(8, sizes):.2f}"),
        ("Failed fits, T = 8 s", "", count_dropped([short])),
        ("Failed fits, all T", "", count_dropped(samples.values())),
    ]
    if 32 in samples:
        rows += [
            (f"Bias of {symbol}, T = 32 s (%)", "0.2 to 0.3", f"{samples[32].bias(symbol):+.2f}")
            for symbol in "Rw"
        ]
    return bias_figure(samples, "Segment size T (s)"), rows
