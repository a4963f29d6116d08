"""The examples that the documentation's build cannot run, because they need files or a cluster."""

import re
import textwrap
from pathlib import Path

import numpy as np
import pytest
from astropy.modeling.models import Const1D
from fits_files import fits_file, gti, table
from numpy.testing import assert_allclose, assert_array_equal
from stingray import AveragedPowerspectrum

import astro_whittle as aw

ROOT = Path(__file__).parents[1]
BLOCK = re.compile(r"^\.\. code-block:: python\n\n((?:(?: +.*)?\n)+)", re.MULTILINE)
COUNTS = np.random.default_rng(1).poisson(20, (64, 4))


@pytest.fixture(autouse=True)
def empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="module")
def curve():
    return aw.simulate_lightcurve(aw.Lorentzian(40, 850, 4), 64, 2**-12, 4000, extend=1, seed=1)


def blocks(page):
    return [textwrap.dedent(code) for code in BLOCK.findall((ROOT / page).read_text("utf-8"))]


def run(code, **names):
    names = {name: getattr(aw, name) for name in aw.__all__} | names
    exec(code, names)
    return names


def test_no_page_has_an_example_that_is_not_run_here():
    pages = [page for page in ROOT.glob("docs/**/*.rst") if "examples" not in page.parts]
    counts = {page.name: len(found) for page in pages if (found := blocks(page))}
    assert counts == {"files.rst": 1, "text_files.rst": 1, "clusters.rst": 3}


def test_the_readme(curve):
    (code,) = blocks("README.rst")
    best = run(code, spectrum=AveragedPowerspectrum(curve, 8, norm="leahy", silent=True))["best"]
    assert abs(best.x_0_1.value - 850) < 4 * best.x_0_1.std


def test_fits_files():
    time = np.arange(64.0)
    Path("source.lc.gz").write_bytes(fits_file(table("RATE", TIME=time, COUNTS=COUNTS[:, 0])))
    Path("bat_4_bands.lc").write_bytes(fits_file(table("RATE", TIME=time, COUNTS=COUNTS)))
    events = table("EVENTS", TIME=(np.arange(4096) + 0.5) / 4096)
    Path("cleaned.evt").write_bytes(fits_file(events, gti([0, 1])))
    names = run(*blocks("docs/guide/files.rst"))
    assert_array_equal(names["curve"].counts, COUNTS[:, 0])
    assert_array_equal(names["band"].counts, COUNTS[:, 1])
    assert_array_equal(names["binned"].counts, np.ones(4096))


def test_text_files():
    rows = np.column_stack([np.arange(64), COUNTS])
    np.savetxt("curve.csv", rows[:, :2], "%d", ",", header="time,counts")
    np.savetxt("counts.txt", COUNTS[:, 0], "%d")
    np.savetxt("bands.dat", rows[:, :3] / [8640, 10, 10], header="time soft hard")
    names = run(*blocks("docs/guide/text_files.rst"))
    for name, band in (("curve", 0), ("alone", 0), ("hard", 1)):
        assert_allclose(names[name].counts, COUNTS[:, band])


def test_clusters(curve):
    distributed = pytest.importorskip("distributed")
    search, archive, cube = blocks("docs/guide/clusters.rst")
    model, freq = Const1D(2) + aw.Lorentzian(19, 850, 4), np.arange(800, 900, 0.5)
    powers, fitter = aw.simulate_spectra(model, freq, 2, m=16, seed=1), aw.WhittleFitter()
    fitter(Const1D(2), freq, powers[0], m=16)
    Path("a.lc").write_bytes(fits_file(table("RATE", TIME=curve.time, COUNTS=curve.counts)))

    loopback = {"host": "127.0.0.1", "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"}}
    with distributed.LocalCluster(
        n_workers=1, processes=False, protocol="tcp://", dashboard_address=None, **loopback
    ) as cluster:
        assert "1_000_000" in search
        address = cluster.scheduler_address
        names = run(search.replace("1_000_000", "99"), fitter=fitter, scheduler_address=address)
        assert names["found"].p_value == 0.01
        with distributed.Client(cluster) as client:
            (segments,) = run(archive, client=client, paths=[Path("a.lc").resolve()])["tables"]
            assert segments["detected"].sum() == 4

    mask = np.zeros(powers.shape, bool)
    names = run(cube, model=model, freq=freq, powers=powers, bad_bins=mask)
    assert_allclose(names["best"].x_0_1, aw.fit_batch(model, freq, powers, 16)["x_0_1"])
    assert names["good"].all()
