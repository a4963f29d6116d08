"""intrinsic_width, on slow QPOs that are cheap to simulate. Tolerances are four sampling errors."""

from concurrent.futures import ThreadPoolExecutor

import matplotlib.pyplot as plt
import numpy as np
import pytest
from astropy import units as u
from astropy.modeling.models import Const1D
from astropy.utils.exceptions import AstropyUserWarning
from scipy import stats
from stingray import DynamicalPowerspectrum, EventList, Lightcurve

from astro_whittle import (
    LeakageConvolved,
    Lorentzian,
    fit_batch,
    fit_segments,
    intrinsic_width,
    simulate_drifting_qpo,
    simulate_spectra,
)

CENTRE, WIDTH, DT, RATE = 70.0, 3.2, 2**-8, 2000.0
BAND, SIZES = (20, 120), (8, 16, 32)
SIGMAS = 4


def simulate(norm=40, fwhm=WIDTH, drift=0.25, duration=512):
    return simulate_drifting_qpo(norm, CENTRE, fwhm, drift, duration, DT, RATE, seed=1)[0]


def width_of(data, sizes=SIZES, **options):
    return intrinsic_width(data, sizes, BAND, **{"workers": 1, **options})


def with_counts(counts, start=0.0, gti=None):
    time = start + DT * (0.5 + np.arange(len(counts)))
    return Lightcurve(time, counts, dt=DT, gti=gti, skip_checks=True)


@pytest.fixture(scope="module")
def curve():
    return simulate()


@pytest.fixture(scope="module")
def found(curve):
    return width_of(curve)


@pytest.fixture(scope="module")
def segments(curve):
    tables = [fit_segments(curve, size, BAND, workers=1) for size in SIZES]
    assert all(table["success"].all() for table in tables)
    return tables


def test_recovers_the_width_that_drift_hides():
    curve, track = simulate_drifting_qpo(100, 250, WIDTH, 0.7, 1024, DT / 4, 8000, seed=1)
    found = intrinsic_width(curve, (2, 4, 8, 16), (150, 350), workers=1)
    assert abs(found.fwhm - WIDTH) < SIGMAS * found.fwhm_err
    assert found.table["fwhm"][-1] - WIDTH > SIGMAS * found.fwhm_err
    assert found.slope > SIGMAS * found.slope_err
    assert found.x_0 == pytest.approx(track.mean(), abs=0.1)  # a segment's centre is good to 0.4 Hz
    assert found.q == pytest.approx(found.x_0 / found.fwhm)
    assert found.q_err / found.q == pytest.approx(found.fwhm_err / found.fwhm)


def test_steady_qpo_has_no_slope():
    found = width_of(simulate(drift=0))
    assert abs(found.fwhm - WIDTH) < SIGMAS * found.fwhm_err
    assert abs(found.slope) < SIGMAS * found.slope_err


def test_line_is_the_regression_of_the_squared_plain_means(found, segments):
    means = np.array([table["fwhm"].mean() for table in segments])
    line = stats.linregress(SIZES, means**2)
    np.testing.assert_allclose(found.table["fwhm"], means)
    assert (found.fwhm**2, found.slope) == pytest.approx((line.intercept, line.slope))
    assert found.table["n_segments"].tolist() == [64, 32, 16]
    assert found.bias == 0


def test_errors_are_those_of_leaving_out_each_block(found, segments):
    means = np.array(
        [[t["fwhm"][t["time"] // 32 != block].mean() for t in segments] for block in range(16)]
    )
    lines = np.array([stats.linregress(SIZES, row**2)[:2] for row in means])
    slope_err, square_err = np.sqrt(15 * lines.var(axis=0))
    assert (found.slope_err, 2 * found.fwhm * found.fwhm_err) == pytest.approx(
        (slope_err, square_err)
    )
    np.testing.assert_allclose(found.table["fwhm_err"], np.sqrt(15 * means.var(axis=0)))
    assert found.table["fwhm_err"][-1] == pytest.approx(stats.sem(segments[-1]["fwhm"]))


def test_bias_is_that_of_fits_to_drawn_spectra():
    # Short segments and a narrow band make the bias large, and the fits cheap.
    curve, sizes, band, n_sims = simulate(norm=34, drift=0), (4, 8), (40, 100), 12_000
    plain = intrinsic_width(curve, sizes, band, workers=1)
    corrected = intrinsic_width(curve, sizes, band, n_sims=n_sims, seed=1, workers=1)
    removed = plain.table["fwhm"] - corrected.table["fwhm"]
    removed_err = np.sqrt(corrected.table["fwhm_err"] ** 2 - plain.table["fwhm_err"] ** 2)

    line = Lorentzian(34, CENTRE, WIDTH, bounds={"fwhm": (0.01, np.ptp(band))})
    model, freq = LeakageConvolved(Const1D(2) + line, 4, DT), np.arange(160, 401) / 4
    fits = fit_batch(model, freq, simulate_spectra(model, freq, n_sims, seed=2), workers=1)
    excess = fits["fwhm_1"][fits["success"]] - WIDTH
    tolerance = SIGMAS * np.hypot(removed_err[0], stats.sem(excess))
    assert excess.mean() > tolerance
    assert removed[0] == pytest.approx(excess.mean(), abs=tolerance)

    square = stats.linregress(sizes, corrected.table["fwhm"] ** 2).intercept
    assert corrected.fwhm**2 == pytest.approx(square)
    assert corrected.bias == pytest.approx(plain.fwhm - corrected.fwhm)
    assert f"A bias of {corrected.bias:+.3g} Hz was removed" in str(corrected)


def test_few_simulations_widen_the_error(curve, found):
    assert width_of(curve, n_sims=10, seed=1).fwhm_err > 1.5 * found.fwhm_err


def test_seed_alone_decides_the_correction(curve):
    first = width_of(curve, n_sims=20, seed=1)
    with ThreadPoolExecutor(2) as executor:
        again = width_of(curve, n_sims=20, seed=1, workers=None, executor=executor)
    assert (again.fwhm, again.fwhm_err) == (first.fwhm, first.fwhm_err)
    assert width_of(curve, n_sims=20, seed=2).fwhm != first.fwhm


def test_leakage_adds_to_the_width_unless_corrected(curve, found):
    excess = width_of(curve, leakage=False).table["fwhm"] - found.table["fwhm"]
    # 1 / (πT) is the first order in 1 / (wT); the slope of the binning adds a little.
    np.testing.assert_allclose(excess, 1 / (np.pi * np.array(SIZES)), rtol=0.25)


def test_event_list_gives_what_its_light_curve_gives(curve, found):
    events = EventList(np.repeat(curve.time, curve.counts.astype(int)), gti=curve.gti)
    other = width_of(events, dt=DT)
    assert (other.fwhm, other.fwhm_err) == pytest.approx((found.fwhm, found.fwhm_err))
    with pytest.raises(ValueError, match="needs dt"):
        width_of(events)


def test_units_order_repeats_and_normalisation_change_nothing(curve, found):
    sizes = [32_000, 8000, 16_000, 8000] * u.ms
    other = intrinsic_width(curve, sizes, [0.02, 0.12] * u.kHz, norm="frac", workers=1)
    assert other.table["segment_size"].tolist() == list(SIZES)
    assert (other.fwhm, other.fwhm_err) == pytest.approx((found.fwhm, found.fwhm_err), rel=1e-3)


def test_gap_and_mission_clock_change_nothing(curve, found):
    first, second = np.split(curve.counts, 2)
    counts = np.concatenate([first, np.zeros(round(100 / DT)), second])
    other = width_of(with_counts(counts, 7e7, 7e7 + np.array([[0, 256], [356, 612]])))
    assert (other.fwhm, other.fwhm_err) == pytest.approx((found.fwhm, found.fwhm_err), rel=1e-3)


def test_empty_segments_are_counted_and_left_out(curve, segments):
    counts = np.where(curve.time < 32, 0, curve.counts)
    with pytest.warns(AstropyUserWarning, match="have no power"):
        table = width_of(with_counts(counts)).table
    assert table["n_failed"].tolist() == [4, 2, 1]
    means = [each["fwhm"][each["time"] > 32].mean() for each in segments]
    np.testing.assert_allclose(table["fwhm"], means, rtol=1e-3)


def test_warns_at_the_call_when_few_segments_are_detected():
    curve = simulate(norm=12, drift=0, duration=2048)
    with pytest.warns(AstropyUserWarning, match=r"only \d+ of 256 segments of 8 s") as caught:
        found = intrinsic_width(curve, (8, 32, 64), BAND, workers=1)
    assert [warning.filename for warning in caught] == [__file__]
    assert "DOUBTFUL" in str(found)
    assert "detected in only" in str(found)
    segments = fit_segments(curve, 8, BAND, workers=1)
    detected = segments[segments["detected"]]
    assert found.table["n_detected"][0] == len(detected)
    assert found.table["fwhm_detected"][0] == pytest.approx(detected["fwhm"].mean())


def test_warns_when_drift_swamps_the_width():
    with pytest.warns(AstropyUserWarning, match="width at T = 0 is not measured"):
        found = width_of(simulate(fwhm=0.05, drift=0.5), (16, 32, 64))
    assert not found.fwhm > SIGMAS * found.fwhm_err
    assert "DOUBTFUL" in str(found)
    plt.close(found.plot())


def test_refuses_pure_noise():
    counts = np.random.default_rng(1).poisson(RATE * DT, round(512 / DT))
    with pytest.raises(ValueError, match="No QPO is detected"):
        width_of(with_counts(counts))


def test_refuses_a_dynamical_spectrum(curve):
    with pytest.raises(TypeError, match="Give the light curve or the event list"):
        width_of(DynamicalPowerspectrum(curve, segment_size=16, norm="leahy"))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        *(({"segment_sizes": few}, "two or more") for few in (8, [], [8, 8], [8, 8.0001])),
        *(({"segment_sizes": [8, bad]}, "segment_sizes") for bad in (0, -4, np.nan, np.inf)),
        *(({"segment_sizes": bad}, "segment_sizes") for bad in ("48", None)),
        ({"segment_sizes": [8, 200]}, "2 segments of 200 s"),
        ({"segment_sizes": [8, 600]}, "longer than every good time interval"),
        ({"freq_range": (20, 200)}, "Nyquist"),
        ({"n_sims": -1}, "n_sims"),
        ({"n_sims": 1}, "n_sims"),
        ({"data": with_counts(np.zeros(2**16))}, "all zero"),
    ],
)
def test_bad_input(curve, change, message):
    with pytest.raises(ValueError, match=message):
        intrinsic_width(
            **{"data": curve, "segment_sizes": SIZES, "freq_range": BAND, **change}, workers=1
        )


def test_segment_sizes_must_be_times(curve):
    with pytest.raises(u.UnitsError, match="segment_sizes"):
        width_of(curve, [8, 16] * u.Hz)


def test_prints_its_numbers(found):
    for text in (str(found), found._repr_html_()):
        for number in (f"{found.fwhm:.3f}", f"{found.fwhm_err:.3f}", "8 to 32 s", "0 of 112"):
            assert number in text
        assert "bias is not removed" in text
        assert "DOUBTFUL" not in text


def test_plot_shows_the_means_the_fit_and_the_width(found):
    figure, panel = plt.subplots()
    assert found.plot(panel) is figure
    plt.close(figure)
    means, width = (container[0].get_xydata() for container in panel.containers)
    np.testing.assert_allclose(means, np.transpose([SIZES, found.table["fwhm"]]))
    np.testing.assert_allclose(width, [[0, found.fwhm]])
    size, fitted = max((line.get_xydata() for line in panel.lines), key=len).T
    np.testing.assert_allclose(fitted**2, found.fwhm**2 + found.slope * size)
