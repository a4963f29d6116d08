"""The closed form of a leaked line against the quadrature, which shares no formula with it."""

import numpy as np
import pytest
from scipy.special import exp1

from astro_whittle._engine.leak_quadrature import leaked_spectrum
from astro_whittle._engine.leaked_line import leak_tables, leaked_line, scaled_exp_integral
from astro_whittle._engine.shapes import lorentzian


def test_exponential_integral_matches_scipy():
    z = np.outer(np.geomspace(1e-3, 300, 60), np.exp(1j * np.linspace(-np.pi / 2, np.pi, 31)))
    ours = np.vectorize(scaled_exp_integral)(z)
    np.testing.assert_allclose(ours, np.exp(z) * exp1(z), rtol=1e-10)


@pytest.mark.parametrize("n_samples", [0, 63, 512])
@pytest.mark.parametrize("fwhm", [0.01, 0.3, 8.0, 100.0, 2000.0])
@pytest.mark.parametrize("centre", [-3.0, 0.0, 0.4, 6.0, 25.37, 40.5])
def test_closed_form_equals_quadrature(centre, fwhm, n_samples):
    index = np.arange(1, n_samples // 2 + 1 if n_samples else 200)
    closed = np.array(leaked_line(leak_tables(index, 1.0, n_samples), 2.0, centre, fwhm))
    numeric = leaked_spectrum(
        lambda u: np.array(lorentzian(u, 2.0, centre, fwhm)), index, n_samples
    )
    # Each route sums the far aliases only approximately. A panel holds the kernel to 4e-7 of
    # its peak, while a narrow line on a bin leaks only about its width.
    tolerance = 5e-4 if n_samples else 1e-5 + 4e-7 / fwhm
    np.testing.assert_allclose(closed[0], numeric[0], rtol=tolerance)
    scaled_slopes = (closed - numeric)[2:] * fwhm / numeric[0]
    np.testing.assert_allclose(scaled_slopes, 0, atol=10 * tolerance)
