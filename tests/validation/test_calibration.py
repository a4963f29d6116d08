"""The calibration study, on samples small enough for every run."""

import calibration
import numpy as np
import pytest

# Among many weak simulated lines, some fits fail or find a better minimum, and say so.
pytestmark = pytest.mark.filterwarnings("ignore::astropy.utils.exceptions.AstropyUserWarning")


def test_calibrated_intervals_cover():
    trials = 30
    table = calibration.coverage(trials, n_sims=39)
    for rows in table.group_by("level").groups:
        level = rows["level"][0]
        # The parameters share their spectra, so their mean is given the error of one.
        assert abs(rows["calibrated"].mean() - level) < 3 * np.sqrt(level * (1 - level) / trials)


def test_p_values_are_uniform():
    table = calibration.uniformity(15, n_sims=19)
    assert table["ks_p_value"].min() > 0.001 / len(table)
