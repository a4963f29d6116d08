import pickle
from concurrent.futures import ThreadPoolExecutor

import matplotlib.pyplot as plt
import numpy as np
import oracles
import pytest
from astropy import units as u
from astropy.utils.exceptions import AstropyUserWarning
from fitting.routes import FREQ, NAMES, qpo_model
from inference import fits
from inference.fits import case, every_scale
from scipy import stats

from astro_whittle import estimate_bias


def test_the_mean_of_a_few_powers():
    result, power = fits.constant()
    (row,) = estimate_bias(result, 4000, seed=1)
    law, relative = stats.gamma(12, scale=power.mean() / 12), 12**-0.5
    coverage = law.cdf(law.mean() / (1 - relative)) - law.cdf(law.mean() / (1 + relative))
    assert row["value"] == pytest.approx(power.mean(), rel=1e-4)
    assert row["bias_err"] == pytest.approx(law.std() / np.sqrt(4000), rel=0.045)
    assert abs(row["bias"]) < 3.5 * row["bias_err"]
    assert row["scatter"] == pytest.approx(law.std(), rel=0.045)
    assert row["error"] == pytest.approx(law.median() * relative, rel=0.02)
    assert row["coverage"] == pytest.approx(coverage, abs=0.026)


def test_a_bound_biases_a_norm_upwards():
    row = estimate_bias(fits.absent()[0], 1000, seed=1)[1]
    # A Gaussian estimate that is cut at zero has the mean σ / √(2π).
    assert row["bias"] == pytest.approx(row["error"] / np.sqrt(2 * np.pi), abs=4 * row["bias_err"])


@pytest.mark.parametrize("kind", ["averaged", "numpy", "leaked", "tied", "rebinned"])
def test_errors_are_the_fisher_errors_and_match_the_scatter(kind):
    found, n = case(kind), 30 if kind == "numpy" else 300
    table = estimate_bias(found.result, n, seed=1)
    errors = np.diag(oracles.fisher_covariance(found.mean, table["value"], found.m)) ** 0.5
    assert tuple(table["name"]) == NAMES
    np.testing.assert_allclose(table["error"], errors, rtol=0.1)
    np.testing.assert_allclose(table["scatter"], errors, rtol=4 / np.sqrt(2 * n))
    np.testing.assert_allclose(table["coverage"], 0.683, atol=4 * 0.465 / np.sqrt(n))


@every_scale
def test_units_and_scales(scale):
    result, factors = fits.scaled(scale)
    table, plain = estimate_bias(result, 30, seed=1), estimate_bias(case().result, 30, seed=1)
    for row, expected, factor in zip(table, plain, factors, strict=True):
        for name in ("value", "bias", "bias_err", "scatter", "error"):
            found = float(row[name] * u.Unit(row["unit"]) / factor)
            assert found == pytest.approx(expected[name], abs=3e-3 * expected["error"])


def test_workers_change_no_number():
    def rows(**options):
        return estimate_bias(case().result, 120, seed=1, **options).as_array().tolist()

    with ThreadPoolExecutor(3) as pool:
        assert rows(workers=1) == rows(workers=2) == rows(executor=pool)


def test_failed_fits_are_counted():
    result = fits.fit(qpo_model((2, 1.5, 835, 1)), FREQ, fits.plain_mean(2, 1.5, 835, 1))
    with pytest.warns(AstropyUserWarning, match="of 200 simulated spectra") as caught:
        table = estimate_bias(result, 200, seed=1)
    n_failed = table.meta["n_failed"]
    assert str(caught[0].message).startswith(f"{n_failed} of")
    np.testing.assert_array_equal(table["n_failed"], n_failed)
    np.testing.assert_allclose(table["bias_err"], table["scatter"] / np.sqrt(200 - n_failed))


def test_a_failed_fit_warns():
    result = fits.unfinished()
    with pytest.warns(AstropyUserWarning, match="not a success"):
        np.testing.assert_allclose(
            estimate_bias(result, 5, seed=1)["value"], result.model.parameters
        )


def test_plot_and_pickle():
    table = pickle.loads(pickle.dumps(estimate_bias(case().result, 20, seed=1)))
    figure = table.plot()
    assert len(figure.axes) == 2
    assert table.meta == {"n_sims": 20, "n_failed": 0}
    plt.close(figure)


@pytest.mark.parametrize("n_sims", [0, 1, 2.5, None])
def test_bad_n_sims(n_sims):
    with pytest.raises(ValueError, match="n_sims"):
        estimate_bias(case().result, n_sims)
