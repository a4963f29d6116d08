import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import lsq_linear

from astro_whittle._engine.linalg import invert_information, minimise_in_box


@given(st.integers(0, 2**32), st.integers(1, 7))
def test_box_minimum_matches_scipy(seed, k):
    rng = np.random.default_rng(seed)
    design, target = rng.normal(size=(k + 2, k)), 3 * rng.normal(size=k + 2)
    low, high = -rng.choice([0, 0.3, np.inf], k), rng.choice([0.1, 1, np.inf], k)
    step, scratch = np.empty(k), (np.zeros(k), np.zeros(k), np.zeros((k, k)))
    assert minimise_in_box(design.T @ design, -design.T @ target, low, high, step, *scratch)
    expected = lsq_linear(design, target, (low, high), method="bvls", tol=1e-14).x
    np.testing.assert_allclose(step, expected, atol=1e-7)


def test_inverse_holds_over_any_scales():
    design = np.random.default_rng(0).normal(size=(9, 5))
    scales = np.outer(*[10.0 ** np.array([-20, -3, 0, 8, 20])] * 2)
    covariance = invert_information(design.T @ design * scales)
    np.testing.assert_allclose(covariance * scales, np.linalg.inv(design.T @ design), rtol=1e-9)


def test_only_degenerate_parameters_lose_their_errors():
    design = np.random.default_rng(0).normal(size=(9, 3))
    full = np.column_stack([design, 2 * design[:, 2], np.zeros(9)])
    covariance = invert_information(full.T @ full)
    assert np.isinf(np.diag(covariance)).tolist() == [False, False, True, True, True]
    np.testing.assert_allclose(covariance[:2, :2], np.linalg.inv(design.T @ design)[:2, :2])
