"""A dynamical spectrum, coarse enough to keep for a plot."""

from typing import NamedTuple

import numpy as np

from .._engine.arrays import Array
from ..spectra.spectrum import Spectrum

_MOST_COLUMNS = 128
_MOST_ROWS = 160


class Picture(NamedTuple):
    time_edges: Array
    freq_edges: Array
    power: Array  # time × frequency; NaN in gaps


def picture_of(layout: Spectrum, time: Array, duration: float, powers: Array) -> Picture:
    starts = np.arange(0, layout.freq.size, -(-layout.freq.size // _MOST_ROWS))
    merged = np.add.reduceat(powers, starts, axis=1) / np.diff(starts, append=layout.freq.size)
    freq_edges = np.append(layout.freq[starts] - 0.5 * layout.width[starts], layout.span[1])

    step = duration * -(-time.size // _MOST_COLUMNS)
    filled = np.isfinite(merged[:, 0])
    origin = time[0] - 0.5 * duration
    cells, where = np.unique((time[filled] - origin) // step, return_inverse=True)
    # A gap, however long, is one empty column.
    edges = np.union1d(cells, cells + 1)
    totals, counts = np.zeros((edges.size - 1, starts.size)), np.zeros((edges.size - 1, 1))
    np.add.at(totals, edges.searchsorted(cells)[where], merged[filled])
    np.add.at(counts, edges.searchsorted(cells)[where], 1.0)
    return Picture(origin + step * edges, freq_edges, totals / np.where(counts, counts, np.nan))
