"""One fit a segment."""

import multiprocessing
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import matplotlib.pyplot as plt
import numpy as np
import oracles
import pytest
from astropy import units as u
from astropy.modeling.models import Const1D
from drift.observations import (
    BAND,
    DT,
    FWHM,
    MISSION_START,
    NORM,
    RATE,
    SIZE,
    X_0,
    assert_same_fits,
    curve_of,
    drifting,
    fit,
    noise,
    periodograms,
    qpo_counts,
    short,
)
from numpy.testing import assert_allclose, assert_array_equal
from stingray import Powerspectrum

from astro_whittle import (
    LeakageConvolved,
    Lorentzian,
    WhittleFitter,
    excess_significance,
    simulate_drifting_qpo,
)

N = round(SIZE / DT)


def assert_mean(values, truth, bias=0.0):
    """Within four standard errors, and the share ``bias`` that maximum likelihood may add."""
    assert abs(np.mean(values) - truth) < 4 * np.std(values) / len(values) ** 0.5 + bias * truth


@pytest.mark.parametrize("leakage", [False, True])
@pytest.mark.parametrize("norm", ["leahy", "frac", "abs"])
def test_a_row_is_the_fit_of_that_segment(leakage, norm):
    row = fit(short(), leakage=leakage, norm=norm)[2]
    spectrum = Powerspectrum(curve_of(short().counts[2 * N : 3 * N]), norm=norm)
    level = np.median(spectrum.power)
    model = Const1D(level) + Lorentzian(15 * level, row["x_0"] + 0.3, 3)
    fitter = WhittleFitter()
    fitter(LeakageConvolved(model, SIZE, DT) if leakage else model, spectrum, freq_range=BAND)
    direct = {
        name: pair for name, *pair in fitter.result.table().iterrows("name", "value", "error")
    }
    for name in ("noise", "x_0", "fwhm", "norm", "rms"):
        value, error = direct["amplitude_0" if name == "noise" else f"{name}_1"]
        assert row[name] == pytest.approx(value, abs=0.01 * error)
        assert row[f"{name}_err"] == pytest.approx(error, rel=0.01)


def test_a_row_is_scipys_minimum():
    row, freq = fit(short(), leakage=False)[0], np.arange(1, N // 2) / SIZE
    band = (freq >= BAND[0]) & (freq <= BAND[1])
    power = periodograms(short().counts, N)[0, band]
    best = oracles.best_fit(lambda *p: oracles.qpo(freq[band], *p), (2, 25, X_0, FWHM), power)
    for name, value, error in zip(
        ("noise", "norm", "x_0", "fwhm"), best.values, best.errors, strict=True
    ):
        assert row[name] == pytest.approx(value, abs=0.01 * error)
        assert row[f"{name}_err"] == pytest.approx(error, rel=0.01)


def test_n_sigma_is_the_papers_excess():
    table = fit(short(), band=(120, 250))
    spectrum = Powerspectrum(curve_of(short().counts[:N]), norm="leahy")
    assert table["n_sigma"][0] == pytest.approx(excess_significance(spectrum, (120, 250)).n_sigma)
    narrow = excess_significance(spectrum, BAND, (0.5, 1)).n_sigma
    assert fit(short(), width_range=(500, 1000) * u.mHz)["n_sigma"][0] == pytest.approx(narrow)


def test_the_correction_recovers_the_simulated_line():
    curve = curve_of(qpo_counts(2048))
    corrected, plain = fit(curve, 32), fit(curve, 32, leakage=False)
    truths = {"norm": NORM, "x_0": X_0, "fwhm": FWHM, "noise": 2, "rms": (NORM / RATE) ** 0.5}
    for name, truth in truths.items():
        assert_mean(corrected[name], truth)
        pulls = (corrected[name] - truth) / corrected[f"{name}_err"]
        assert pulls.std() == pytest.approx(1, abs=3.5 / (2 * 64) ** 0.5)
    assert_mean(plain["norm"], NORM * np.sinc(X_0 * DT) ** 2)


def test_centres_follow_the_drift():
    _, track, table = drifting()
    assert_allclose(table["time"], np.arange(4, 512, 8))
    assert np.ptp(track) > 10 * np.median(table["x_0_err"])
    pulls = (table["x_0"] - track) / table["x_0_err"]
    assert np.sqrt(np.mean(pulls**2)) == pytest.approx(1, abs=3.5 / (2 * 64) ** 0.5)


def test_a_weak_line_stays_in_the_table_and_is_not_captured_by_noise():
    table = fit(curve_of(qpo_counts(512, norm=8)))
    assert len(table) == 64
    faint = table[~table["detected"] & table["success"]]
    assert len(faint) > 32
    assert np.isfinite([faint[name] for name in ("x_0", "fwhm", "norm", "x_0_err")]).all()
    # Of fits that started on each segment's highest peak, about half would lie elsewhere.
    assert np.mean(np.abs(faint["x_0"] - X_0) < 3 * FWHM) > 0.9
    either = (table["norm"] / table["norm_err"] > 3) | (table["n_sigma"] > 6)
    assert_array_equal(table["detected"], either)
    assert_array_equal(table["success"], table["message"] == "converged")


@pytest.mark.parametrize("gap", [0, 4000])
@pytest.mark.parametrize("norm", [NORM, 14])
def test_a_line_that_jumps_is_followed(gap, norm):
    counts = [qpo_counts(96, norm, x_0, seed=seed) for seed, x_0 in enumerate((150, 200))]
    curve = curve_of(np.concatenate(counts))
    curve.time = curve.time + gap * (curve.time > 96)
    curve.gti = np.array([[0, 96], [96 + gap, 192 + gap]])
    table = fit(curve)
    near = np.abs(table["x_0"] - np.repeat([150, 200], 12)) < 25  # nearer than the other line
    # Without a gap, nothing tells on which side of the jump a faint segment beside it lies.
    assert near[(table["n_sigma"] > 6) | (np.abs(table["time"] - 96) > 16) | (gap > 0)].all()


@pytest.mark.parametrize(
    ("size", "dt", "band", "n_segments", "n_curves"),
    [
        (8, DT, BAND, 100, 1),
        (0.5, 2**-11, (700, 1000), 8, 20),
        (16, 2**-6, (1, 20), 100, 2),
        (16, 2**-6, (1, 20), 1, 40),
        (4096, 8, (0.002, 0.05), 8, 15),
    ],
)
def test_pure_noise_gives_next_to_no_detections(size, dt, band, n_segments, n_curves):
    curves = (noise(size * n_segments, dt, seed) for seed in range(n_curves))
    detected = np.concatenate([fit(curve, size, band)["detected"] for curve in curves])
    # At a rate of 0.2%, two or more of 200 have a chance of 6%, and three of 0.8%.
    assert detected.sum() <= 2


@pytest.mark.parametrize("slower", [40, 1e5])
def test_a_slow_qpo_is_a_fast_one_scaled(slower):
    """The same counts as a QPO at 4.5 Hz, and at 1.8 mHz."""
    table = fit(curve_of(short().counts, DT * slower), SIZE * slower, np.divide(BAND, slower))
    assert table["detected"].all()
    assert (table["n_sigma"] > 6).all()
    for name in ("x_0", "fwhm", "norm", "x_0_err", "fwhm_err", "norm_err"):
        table[name] *= slower
    assert_same_fits(table, fit(short()), within=0.01)


def test_a_broad_line_near_zero_frequency():
    curve, _ = simulate_drifting_qpo(10, 2.0, 0.5, 0, 2048, 2**-6, 2000, seed=1)
    table = fit(curve, 32, (0.1, 20))
    assert table["detected"].all()
    for name, truth in {"x_0": 2.0, "fwhm": 0.5, "norm": 10}.items():
        assert_mean(table[name], truth)


def test_the_numbers_do_not_depend_on_how_the_fits_run(capsys):
    curve, _, expected = drifting()
    tables = [fit(curve, workers=2, progress=True)]
    assert "64/64" in capsys.readouterr().err
    with ThreadPoolExecutor(3) as threads:
        tables.append(fit(curve, executor=threads))
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as processes:
        tables.append(fit(curve, executor=processes))
    for table in tables:
        assert_array_equal(table.as_array(), expected.as_array())


def test_the_plot_puts_the_centres_on_the_spectrum():
    counts = drifting()[0].counts
    table = fit(curve_of(counts, start=MISSION_START, gti=[[0, 200], [301, 512]]))
    figure = table.plot()
    plt.close(figure)
    assert figure.axes[2].get_xlabel() == "Time - 500000000 (s)"
    time = table["time"] - 5e8
    for panel, name in zip(figure.axes, ("x_0", "norm", "fwhm"), strict=True):
        drawn = np.column_stack([time, table[name]])[table["detected"]]
        assert_allclose(panel.lines[0].get_xydata(), drawn)
    mesh = figure.axes[0].collections[-1]
    corners, power = mesh.get_coordinates(), mesh.get_array()
    time_edges, freq_edges = corners[0, :, 0], corners[:, 0, 1]
    assert power.mask[:, time_edges.searchsorted(250) - 1].all()
    columns = time_edges.searchsorted(time) - 1
    assert_allclose(time_edges[columns] + 0.5 * SIZE, time)
    peaks = freq_edges[power.data[:, columns].argmax(axis=0)]
    assert np.median(np.abs(np.array(peaks - table["x_0"]))) < FWHM


@pytest.mark.parametrize(
    "make", [lambda: fit(noise(64)), lambda: fit(short())[2:5], lambda: fit(short(), 64)]
)
def test_noise_chosen_rows_and_one_row_can_be_drawn(make):
    table = make()
    figure, axes = plt.subplots(3)
    assert table.plot(axes) is figure
    figure.canvas.draw()
    plt.close(figure)
    drawn = [container.lines[0].get_xdata().size for container in axes[0].containers]
    assert sum(drawn) == table["success"].sum()
