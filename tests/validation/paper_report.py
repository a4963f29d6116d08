"""What the figures and the printed tables of the paper's simulations share."""

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from paper_case import SYMBOLS
from PIL import Image

BLUE = "#0072B2"


def new_figure(height=4.6):
    return Figure(figsize=(8, height), dpi=100, layout="constrained")


def parameter_panels(**options):
    """A figure, and a panel for each parameter, laid out as in the paper."""
    figure = new_figure()
    return figure, figure.subplot_mosaic([["ν0", "w"], ["a", "R"]], **options)


def plot_estimates(panel, x, estimates, marker="o", color="k", label=None):
    values, errors = np.transpose(estimates)
    panel.errorbar(x, values, errors, fmt=marker, color=color, markersize=4, label=label)


def bias_figure(samples, label):
    """The bias of each parameter against the keys of ``samples``."""
    figure, panels = parameter_panels(sharex=True)
    for symbol in SYMBOLS:
        plot_estimates(panels[symbol], list(samples), [s.bias(symbol) for s in samples.values()])
        panels[symbol].axhline(0, color="0.6", linewidth=0.8)
        panels[symbol].set_ylabel(f"Bias of {symbol} (%)")
        panels[symbol].locator_params(axis="y", nbins=5)
    figure.supxlabel(label, fontsize="medium")
    return figure


def count_dropped(samples):
    dropped = sum(sample.n_dropped for sample in samples)
    return f"{dropped} of {sum(sample.kept.size for sample in samples)}"


def save_figure(figure, path):
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    # A palette makes the file a third of the size.
    Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB").quantize(
        method=Image.Quantize.FASTOCTREE
    ).save(path)


def print_rows(title, rows):
    rows = [("quantity", "paper", "ours"), *rows]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    print(f"\n{title}")
    for row in rows:
        print("  " + "  ".join(map(str.ljust, row, widths)).rstrip(), flush=True)
