"""Many fits of the paper's model, and their statistics with sampling errors."""

from typing import NamedTuple

import numpy as np
from paper_case import NAMES, SYMBOLS, qpo_model

from astro_whittle import fit_batch


class Estimate(NamedTuple):
    value: float
    error: float

    def __format__(self, spec):
        return f"{self.value:{spec}} ± {self.error:{spec.lstrip('+')}}"

    def sigmas_from(self, other):
        """The difference from an independent estimate, in units of its error."""
        return (self.value - other.value) / np.hypot(self.error, other.error)


def mean_of(values):
    return Estimate(np.mean(values), np.std(values, ddof=1) / np.sqrt(len(values)))


class Sample(NamedTuple):
    """Fitted values, with a row for each spectrum and a column for each of ``SYMBOLS``."""

    values: np.ndarray
    errors: np.ndarray | None
    kept: np.ndarray
    set_number: np.ndarray
    mean_power: np.ndarray
    reference: np.ndarray  # the fit to mean_power
    reference_without: np.ndarray  # the same, with each set left out in turn

    @property
    def n_dropped(self):
        return np.count_nonzero(~self.kept)

    def column(self, symbol):
        return self.values[self.kept, SYMBOLS.index(symbol)]

    def error_column(self, symbol):
        return self.errors[self.kept, SYMBOLS.index(symbol)]

    def bias(self, symbol, average=np.mean):
        """The offset from the fit to the mean periodogram, in per cent."""
        return self._jackknife(symbol, lambda values, mean: 100 * (average(values) / mean - 1))

    def scatter(self, symbol):
        return self._jackknife(symbol, lambda values, _: values.std(ddof=1))

    def fit_to_mean(self, symbol):
        return self._jackknife(symbol, lambda _, mean: mean)

    def _jackknife(self, symbol, statistic):
        # The fits and their reference share their noise, which a plain standard error ignores.
        index = SYMBOLS.index(symbol)
        values, sets = self.column(symbol), self.set_number[self.kept]
        partial = [
            statistic(values[sets != left_out], reference)
            for left_out, reference in enumerate(self.reference_without[:, index])
        ]
        error = np.std(partial) * np.sqrt(len(partial) - 1)
        return Estimate(statistic(values, self.reference[index]), error)


def _fit(freq, powers, m):
    table = fit_batch(qpo_model(), freq, powers, m, workers=1)
    values, errors = (np.transpose([table[name + end] for name in NAMES]) for end in ("", "_err"))
    return values, errors, np.asarray(table["success"])


def fit_set(freq, powers, m=1):
    """Fit the plain model to each row, from the truth. Of the powers, keep the mean alone."""
    return _fit(freq, powers, m), powers.mean(axis=0)


def join_sets(freq, fitted_sets, m=1):
    """The `Sample` of equally large sets, each as `fit_set` gives it."""
    fits, means = zip(*fitted_sets, strict=True)
    values, errors, success = map(np.concatenate, zip(*fits, strict=True))
    n_sets, mean = len(means), np.mean(means, axis=0)
    without = (n_sets * mean - np.array(means)) / (n_sets - 1)
    references, _, converged = _fit(freq, np.vstack([mean, without]), m * len(values))
    if not converged.all():
        raise RuntimeError("A fit to the mean periodogram failed, so no bias can be measured.")
    set_number = np.arange(n_sets).repeat(len(values) // n_sets)
    return Sample(values, errors, success, set_number, mean, references[0], references[1:])


def fit_sets(freq, sets, m=1):
    return join_sets(freq, (fit_set(freq, powers, m) for powers in sets), m)
