"""Figures 3 to 5: averages of M periodograms, fitted by likelihood and by χ²."""

import numpy as np
from paper_case import SYMBOLS, TRUTH
from paper_least_squares import within_cut
from paper_report import (
    BLUE,
    bias_figure,
    count_dropped,
    new_figure,
    parameter_panels,
    plot_estimates,
)
from paper_studies import averaged_fits, least_squares_fits

M_LABEL = "Number M of 8 s periodograms averaged"
RANGES = {"a": (0.8, 2.2), "R": (0, 40), "ν0": (832, 838), "w": (0, 8)}


def bias_by_m(sizes):
    samples = {m: averaged_fits(m, sizes) for m in sizes.averages}
    rows = [
        (f"Bias of {symbol}, M = {m} (%)", published, f"{samples[m].bias(symbol):+.3f}")
        for m, published in ((4, "0.2 to 0.3"), (64, "tends to 0"))
        for symbol in "Rw"
    ]
    rows.append(("Failed fits, all M", "", count_dropped(samples.values())))
    return bias_figure(samples, M_LABEL), rows


def histograms(sizes):
    whittle, squares = averaged_fits(4, sizes), least_squares_fits(4, sizes)
    figure, panels = parameter_panels()
    for symbol, truth in zip(SYMBOLS, TRUTH, strict=True):
        panel = panels[symbol]
        for sample, color, label in ((whittle, "k", "Whittle"), (squares, BLUE, "χ²")):
            counts, edges = np.histogram(sample.column(symbol), 70, RANGES[symbol])
            panel.stairs(counts, edges, color=color, label=label)
        panel.axvline(truth, color="0.4", linestyle="--", linewidth=0.8)
        panel.set(xlabel=symbol if symbol in "aR" else f"{symbol} (Hz)", ylabel="Fits")
    panels["w"].legend()

    beyond = np.count_nonzero(~within_cut(squares.values))
    rows = [
        ("χ² fits beyond the cut, M = 4", "about 2%", f"{beyond} of {squares.kept.size}"),
        ("Others that did not converge", "", str(squares.n_dropped - beyond)),
        ("Bias of a in a χ² fit (%)", "negative", f"{squares.bias('a'):+.2f}"),
    ]
    for symbol in ("ν0", "w"):
        scatters = f"{squares.scatter(symbol):.3f}, {whittle.scatter(symbol):.3f}"
        rows.append((f"Scatter of {symbol}: χ², Whittle (Hz)", "χ² larger", scatters))
    return figure, rows


def norm_bias_by_method(sizes):
    whittle = {m: averaged_fits(m, sizes).bias("R") for m in sizes.averages}
    samples = {m: least_squares_fits(m, sizes) for m in sizes.averages}
    squares = {m: sample.bias("R") for m, sample in samples.items()}

    figure = new_figure(3.6)
    panel = figure.subplots()
    plot_estimates(panel, sizes.averages, list(whittle.values()), label="Whittle")
    plot_estimates(panel, sizes.averages, list(squares.values()), "s", BLUE, "χ²")
    panel.axhline(0, color="0.6", linewidth=0.8)
    panel.set(xlabel=M_LABEL, ylabel="Bias of R (%)")
    panel.legend(loc="lower right")

    largest = max(whittle.values(), key=lambda bias: abs(bias.value))
    return figure, [
        ("Bias of R in a χ² fit, M = 4 (%)", "-30", f"{squares[4]:+.1f}"),
        ("Bias of R in a χ² fit, M = 64 (%)", "-2.5", f"{squares[64]:+.2f}"),
        ("Largest bias of R in a Whittle fit (%)", "under 0.3", f"{largest:+.2f}"),
        ("χ² fits left out, all M", "", count_dropped(samples.values())),
    ]
