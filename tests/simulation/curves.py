"""Plain periodograms of light curves, and their comparison with what is expected."""

import numpy as np


def periodograms(counts, n, dt):
    """Return the frequencies below Nyquist, and the fractional powers of each n bins."""
    segments = (counts / counts.mean())[: counts.size // n * n].reshape(-1, n)
    index = np.arange(1, (n + 1) // 2)
    return index / (n * dt), 2 * dt / n * np.abs(np.fft.rfft(segments)[:, index]) ** 2


def assert_mean_is(powers, expected, groups=40):
    """Each bin agrees, and so does their mean. Runs of rows are independent, if rows are not."""
    ratios = np.array([run.mean(axis=0) for run in np.array_split(powers / expected, groups)])
    for table in (ratios, ratios.mean(axis=1)):
        error = table.std(axis=0, ddof=1) / np.sqrt(groups)
        assert np.max(error) < 0.15
        np.testing.assert_allclose((table.mean(axis=0) - 1) / error, 0, atol=4.5)
