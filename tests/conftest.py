"""Settings and real-data fixtures for the whole suite."""

import os
from pathlib import Path

import matplotlib
import pytest
from hypothesis import settings

matplotlib.use("Agg")

settings.register_profile("repeatable", derandomize=True, deadline=None)
settings.load_profile("repeatable")


@pytest.fixture(scope="session")
def data_dir():
    """The folder of the real light curves."""
    folder = os.environ.get("ASTRO_WHITTLE_DATA")
    if not folder:
        pytest.skip("needs the real light curves: set ASTRO_WHITTLE_DATA to their folder")
    if not Path(folder, "qpo.tar.gz").is_file():
        # The loaders would fall back on the network.
        pytest.fail(f"ASTRO_WHITTLE_DATA names {folder}, which lacks the real light curves")
    return Path(folder)


@pytest.fixture(scope="session")
def khz_lightcurve(data_dir):
    """The kilohertz QPO's light curve. Tests share it, so none may change it."""
    from astro_whittle.datasets import load_khz_qpo

    return load_khz_qpo()
