import numpy as np
import red_noise


def test_a_result_says_when_leakage_makes_its_errors_too_small():
    n_curves = 25
    gentle, steep = red_noise.study([1.0, 3.0], n_curves)
    tolerance = 3 / np.sqrt(2 * (n_curves - 1))
    assert abs(gentle["amplitude_1_scatter_over_error"] - 1) < tolerance
    assert gentle["flagged"] == 0
    assert steep["amplitude_1_scatter_over_error"] > 1 + tolerance
    assert steep["flagged"] == 1
