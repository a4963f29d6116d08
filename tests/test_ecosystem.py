import ast
import subprocess
import sys
from pathlib import Path

import numpy as np
import oracles
import pytest
from astropy.modeling.fitting import (
    FittingWithOutlierRemoval,
    UnsupportedConstraintError,
    parallel_fit_dask,
)
from astropy.modeling.models import Const1D
from astropy.stats import sigma_clip
from fitting.routes import FREQ, NAMES, TRUTH, M, qpo_model
from numpy.testing import assert_allclose

import astro_whittle
from astro_whittle import LeakageConvolved, Lorentzian, WhittleFitter, fit_batch


@pytest.mark.parametrize(
    "first",
    [
        "import astro_whittle",
        "import astropy.modeling.fitting",
        "from astro_whittle import WhittleFitter",
    ],
)
def test_imports_are_silent_light_and_register_the_fitter(first):
    script = f"""
{first}
import sys, astropy.modeling.fitting, astro_whittle
assert astropy.modeling.fitting.WhittleFitter is astro_whittle.WhittleFitter
heavy = {{"stingray", "numba", "matplotlib"}} & set(sys.modules)
assert not heavy, heavy
"""
    run = subprocess.run(
        [sys.executable, "-W", "error", "-c", script], capture_output=True, text=True
    )
    assert (run.returncode, run.stdout, run.stderr) == (0, "", "")


def test_every_public_name_resolves():
    assert all(hasattr(astro_whittle, name) for name in astro_whittle.__all__)


def imported_names(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and node.level == 0:
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def test_no_private_name_of_astropy_or_stingray_is_imported():
    sources = Path(astro_whittle.__file__).parent.rglob("*.py")
    names = {name for path in sources for name in imported_names(path)}
    theirs = {name for name in names if name.startswith(("astropy", "stingray"))}
    assert theirs
    assert not {name for name in theirs if "._" in name}


def test_fit_info_is_readable_before_any_fit():
    info = WhittleFitter().fit_info
    assert not info.success
    assert info.param_cov is None


@pytest.mark.parametrize("masked", [False, True])
def test_parallel_fit_dask(masked):
    pytest.importorskip("dask")
    powers = oracles.draw(oracles.qpo(FREQ, *TRUTH), M, seed=14, n=4)
    mask = np.broadcast_to(masked & (FREQ < 810), powers.shape)
    fitter = WhittleFitter()
    best = parallel_fit_dask(
        model=qpo_model(),
        fitter=fitter,
        data=powers,
        weights=np.where(mask, 0.0, 1.0) if masked else None,
        world=(FREQ,),
        fitting_axes=1,
        fitter_kwargs={"m": M},
        scheduler="synchronous",
        fit_info=True,
    )
    expected = fit_batch(qpo_model(), FREQ, np.ma.array(powers, mask=mask), m=M)
    for name in NAMES:
        assert_allclose(getattr(best, name).value, expected[name], rtol=1e-4)
    assert_allclose(fitter.fit_info.get_property_as_array("statistic"), expected["statistic"])


def test_a_fitter_serves_again_after_parallel_fit_dask():
    pytest.importorskip("dask")
    powers, fitter = oracles.draw(oracles.qpo(FREQ, *TRUTH), M, seed=14, n=2), WhittleFitter()
    options = {"fitter_kwargs": {"m": M}, "scheduler": "synchronous", "fit_info": True}
    for _ in range(2):
        best = parallel_fit_dask(
            model=qpo_model(), fitter=fitter, data=powers, world=(FREQ,), fitting_axes=1, **options
        )
    assert_allclose(fitter(qpo_model(), FREQ, powers[0], M).x_0_1.value, best.x_0_1.value[0])


@pytest.mark.parametrize("kind", ["eqcons", "ineqcons"])
def test_constraints_that_are_not_supported_are_not_ignored(kind):
    noise = Const1D(2, **{kind: [lambda values, *_: values[0] - 3]})
    for model in (noise, LeakageConvolved(noise + Lorentzian(19, 835, 3), 8)):
        with pytest.raises(UnsupportedConstraintError, match="bounds or a Tie"):
            WhittleFitter()(model, FREQ, oracles.qpo(FREQ, *TRUTH))


def test_clipping_outliers_is_refused_with_the_reason():
    clipping = FittingWithOutlierRemoval(WhittleFitter(), sigma_clip)
    with pytest.raises(ValueError, match="biases the fit low"):
        clipping(qpo_model(), FREQ, oracles.qpo(FREQ, *TRUTH))
