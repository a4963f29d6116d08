"""The paper's Monte Carlo runs. Figures share them, so each is made once."""

from functools import cache

import numpy as np
from paper_case import BAND, draw_sets, frequencies, generator, qpo_model
from paper_least_squares import fit_least_squares, within_cut
from paper_sample import fit_sets, mean_of

from astro_whittle import excess_significance

AVERAGED_SEGMENT = 8


def _single_sets(segment_size, sizes):
    rng = generator("single", segment_size)
    return draw_sets(qpo_model(), segment_size, sizes.single_sets, sizes.set_size, rng)


def _averaged_sets(m, sizes):
    rng = generator("averaged", m)
    return draw_sets(qpo_model(), AVERAGED_SEGMENT, sizes.averaged_sets, sizes.set_size, rng, m)


@cache
def single_fits(segment_size, sizes):
    """Whittle fits to single periodograms."""
    return fit_sets(frequencies(segment_size), _single_sets(segment_size, sizes))


@cache
def mean_excess(segment_size, sizes):
    """The mean n_σ of the spectra of `single_fits`."""
    freq = frequencies(segment_size)
    sets = _single_sets(segment_size, sizes)
    return mean_of(
        [excess_significance((freq, row), BAND).n_sigma for each in sets for row in each]
    )


@cache
def averaged_fits(m, sizes):
    """Whittle fits to averages of m periodograms."""
    return fit_sets(frequencies(AVERAGED_SEGMENT), _averaged_sets(m, sizes), m)


@cache
def least_squares_fits(m, sizes):
    """χ² fits to the spectra of `averaged_fits`, with the same reference."""
    freq = frequencies(AVERAGED_SEGMENT)
    fits = [fit_least_squares(freq, each, m) for each in _averaged_sets(m, sizes)]
    values, converged = map(np.concatenate, zip(*fits, strict=True))
    kept = converged & within_cut(values)
    return averaged_fits(m, sizes)._replace(values=values, errors=None, kept=kept)
