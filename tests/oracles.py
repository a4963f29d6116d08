"""Slow, obvious reference code. It imports nothing from the package that it checks."""

from types import SimpleNamespace

import numpy as np
from scipy import optimize, stats


def lorentzian(freq, norm, x_0, fwhm):
    return norm * stats.cauchy.pdf(freq, x_0, fwhm / 2)


def qpo(freq, level, norm, x_0, fwhm):
    """A constant plus a Lorentzian."""
    return level + norm * fwhm / (2 * np.pi * ((freq - x_0) ** 2 + (fwhm / 2) ** 2))


def draw(mean, m=1, seed=0, n=None):
    """Draw the average of m periodograms, or n such averages as rows."""
    shape = np.shape(mean) if n is None else (n, len(mean))
    return np.random.default_rng(seed).gamma(m, mean / m, shape)


def statistic(power, mean, m=1):
    """Return -2 ln L."""
    return -2 * stats.gamma.logpdf(power, m, scale=mean / m).sum()


def jacobian(function, values, step=1e-6):
    """Differentiate function(*values) by central differences, a row for each value."""
    values = np.asarray(values, dtype=float)
    shifts = np.diag(step * np.where(values == 0, 1, np.abs(values)))
    return np.array(
        [(function(*(values + h)) - function(*(values - h))) / (2 * h.sum()) for h in shifts]
    )


def fisher_covariance(mean, values, m=1):
    slopes = jacobian(lambda *p: np.log(mean(*p)), values)
    return np.linalg.inv((m * slopes) @ slopes.T)


def hessian_covariance(mean, values, power, m=1):
    """Invert the observed information, from second differences of ln L."""
    steps = 0.01 * np.sqrt(np.diag(fisher_covariance(mean, values, m)))

    def difference(a, b):
        corners = [(i * j, values + i * a + j * b) for i in (1, -1) for j in (1, -1)]
        return sum(sign * statistic(power, mean(*p), m) for sign, p in corners)

    second = np.array([[difference(a, b) for a in np.diag(steps)] for b in np.diag(steps)])
    return np.linalg.inv(second / (8 * np.outer(steps, steps)))


def best_fit(mean, start, power, m=1):
    """Maximise the likelihood of mean(*values) with scipy's simplex, and add Fisher errors."""
    start = np.asarray(start, dtype=float)
    scale = np.sqrt(np.diag(fisher_covariance(mean, start, m)))

    def cost(x):
        expected = mean(*(start + scale * x))
        return statistic(power, expected, m) if expected.min() > 0 else np.inf

    origin = np.zeros(start.size)
    options = {
        "initial_simplex": np.vstack([origin, np.eye(start.size)]),
        "xatol": 1e-4,
        "fatol": 1e-7,
        "maxiter": 10_000,
        "adaptive": True,
    }
    found = optimize.minimize(cost, origin, method="Nelder-Mead", options=options)
    assert found.success, found.message
    values = start + scale * found.x
    covariance = fisher_covariance(mean, values, m)
    errors = np.sqrt(np.diag(covariance))
    return SimpleNamespace(values=values, errors=errors, covariance=covariance, statistic=found.fun)


def expected_periodogram(spectrum, freq, segment_size, dt=None, peaks=()):
    """Integrate the Fejér kernel over a spectrum that falls off, at Fourier frequencies.

    With dt, the spectrum is damped by the bins and the kernel is the periodic one of a sampled
    series, which does the aliasing. The quadrature is refined near zero and near each of peaks.
    """
    top = 20 / dt if dt else max(8 * np.max(freq), 4000 / segment_size)
    closing_in = np.geomspace(1e-14, 1, 80) / segment_size
    edges = [np.arange(0, top, 0.5 / segment_size), closing_in]
    edges += [peak + sign * closing_in[50:] for peak in peaks for sign in (1, -1)]
    edges = np.unique(np.abs(np.concatenate(edges)))
    nodes, weights = np.polynomial.legendre.leggauss(6)
    half = np.diff(edges)[:, None] / 2
    x = (edges[:-1, None] + half * (1 + nodes)).ravel()
    # On the Fourier grid, sin²(πT(f ± x)) is sin²(πTx), which keeps its precision near zero.
    mass = (half * weights).ravel() * spectrum(x) * np.sin(np.pi * segment_size * x) ** 2
    if dt:
        mass *= np.sinc(x * dt) ** 2

    def envelope(offset):
        distance = np.sin(np.pi * offset * dt) / dt if dt else np.pi * offset
        return 1 / (segment_size * distance**2)

    return np.array([mass @ (envelope(f - x) + envelope(f + x)) for f in freq])


def leaked_lorentzian(freq, norm, x_0, fwhm, segment_size):
    """The expected periodogram of a Lorentzian far from zero, in closed form."""
    z = np.pi * fwhm + 2j * np.pi * (freq - x_0)
    return 2 * norm * (1 / z - (1 - np.exp(-z * segment_size)) / (z**2 * segment_size)).real
