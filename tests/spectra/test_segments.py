"""How light curves, event lists and dynamical spectra become segments."""

import tracemalloc

import numpy as np
import pytest
from astropy import units as u
from astropy.modeling.models import Const1D
from astropy.table import Table
from astropy.utils.exceptions import AstropyUserWarning
from drift.observations import (
    BAND,
    DT,
    MISSION_START,
    SIZE,
    assert_same_fits,
    curve_of,
    events_of,
    fit,
    short,
)
from numpy.testing import assert_allclose
from stingray import DynamicalPowerspectrum, EventList, Lightcurve, Powerspectrum

from astro_whittle import Lorentzian, fit_batch, shift_and_add

N = round(SIZE / DT)
GTI = [[1.0, 20.0], [21.0, 26.0], [30.5, 64.0]]
STARTS = np.array([1.0, 9.0, 30.5, 38.5, 46.5, 54.5])
every_norm = pytest.mark.parametrize("norm", ["leahy", "frac", "abs", "none"])


def spectrum_at(data, time, size=SIZE, **options):
    """One segment's periodogram: an average of one, which is not shifted."""
    return shift_and_add(data, Table({"time": [time], "x_0": [180]}), segment_size=size, **options)


def dynamical(curve=None, norm="leahy"):
    return DynamicalPowerspectrum(short() if curve is None else curve, SIZE, norm=norm)


def gaussian(counts, error=3.0):
    with pytest.warns(UserWarning, match="only uses poisson"):
        return curve_of(counts, err=np.full(len(counts), error), err_dist="gauss")


def changed(where, value):
    counts = short().counts.astype(float)
    counts[where] = value
    return counts


@every_norm
@pytest.mark.parametrize("n_bins", [N, N - 1])
def test_powers_are_stingrays(norm, n_bins):
    expected = Powerspectrum(curve_of(short().counts[n_bins : 2 * n_bins]), norm=norm)
    size = n_bins * DT
    for data in (short(), events_of(short())):
        spectrum = spectrum_at(data, 1.5 * size, size, dt=DT, norm=norm)
        assert_allclose(spectrum.freq, expected.freq)
        assert_allclose(spectrum.power, expected.power, rtol=1e-8)


@every_norm
def test_powers_with_gaussian_errors_are_stingrays(norm):
    counts, errors = 0.37 * short().counts, np.linspace(0.5, 1.5, 8 * N)
    expected = Powerspectrum(gaussian(counts[N : 2 * N], errors[N : 2 * N]), norm=norm)
    spectrum = spectrum_at(gaussian(counts, errors), 12, norm=norm)
    assert_allclose(spectrum.power, expected.power, rtol=1e-8)


def test_gaussian_errors_set_the_leahy_level_but_not_the_rms():
    counts = short().counts
    table = fit(gaussian(0.01 * counts, 0.01 * counts.mean() ** 0.5))
    assert_same_fits(table, fit(short()), ("x_0", "fwhm", "rms"))
    assert_same_fits(table, fit(short()), ("noise",), within=0.5)


@pytest.mark.parametrize("error", [0.0, np.nan])
def test_gaussian_errors_must_be_usable_for_leahy_powers(error):
    with pytest.raises(ValueError, match="errors"):
        fit(gaussian(short().counts, np.where(np.arange(8 * N) < N, error, 1.0)))


def test_a_mean_below_zero_is_named():
    with pytest.raises(ValueError, match=r"mean.*subtracted"):
        fit(gaussian(changed(slice(N, 2 * N), short().counts[:N] - 10.0)))


def test_events_give_the_fits_of_their_light_curve():
    events, expected = events_of(short()), fit(short())
    assert_same_fits(fit(events, dt=DT), expected)
    shuffled = EventList(gti=events.gti, dt=DT)
    shuffled.time = np.random.default_rng(1).permutation(events.time)
    assert_same_fits(fit(shuffled), expected)


def test_a_light_curve_of_rates_gives_the_same_fits():
    assert_same_fits(fit(curve_of(short().counts / DT, input_counts=False)), fit(short()))


@every_norm
def test_a_dynamical_spectrum_gives_the_same_fits(norm):
    table, expected = fit(dynamical(norm=norm), None, dt=DT), fit(short())
    assert_allclose(table["time"], expected["time"])
    assert_same_fits(table, expected, ("x_0", "fwhm"))
    # stingray normalises by the mean rate of all segments, which differs from each one's by 1%.
    for name in ("norm", "noise", "rms"):
        assert_allclose(table[name], expected[name], rtol=0.03)


def test_a_dynamical_spectrum_of_events_knows_its_time_bin():
    spectra = DynamicalPowerspectrum(events_of(short()), SIZE, norm="leahy", sample_time=DT)
    assert_same_fits(fit(spectra), fit(dynamical(), dt=DT))


def test_a_dynamical_spectrum_without_its_time_bin_warns():
    with pytest.warns(AstropyUserWarning, match="Pass dt"):
        fit(dynamical())


@pytest.mark.parametrize(
    ("rebin", "times"),
    [
        (lambda spectra: spectra.rebin_time(16), [8, 24, 40, 56]),
        (lambda spectra: spectra.rebin_by_n_intervals(2), [8, 24, 40, 56]),
        (lambda spectra: spectra.rebin_frequency(0.25), np.arange(4, 64, 8)),
    ],
)
def test_a_rebinned_dynamical_spectrum_counts_its_ordinates(rebin, times):
    spectra = rebin(dynamical())
    table = fit(spectra, None, leakage=False)
    assert_allclose(table["time"], times)
    direct = fit_batch(Const1D(2) + Lorentzian(25, 180, 5), spectra, freq_range=BAND, workers=1)
    for name in ("x_0", "fwhm", "norm"):
        direct.rename_columns([f"{name}_1", f"{name}_1_err"], [name, f"{name}_err"])
    assert_same_fits(table, direct, ("x_0", "fwhm", "norm"), within=0.01)
    # The same photons say as much of the mean noise level, however they are grouped.
    weights = [(t["noise"] / t["noise_err"]) ** 2 for t in (table, fit(short(), leakage=False))]
    assert weights[0].sum() == pytest.approx(weights[1].sum(), rel=0.05)
    corrected = fit(spectra, None, dt=DT)
    assert_allclose(corrected["norm"] * np.sinc(table["x_0"] * DT) ** 2, table["norm"], rtol=0.05)


def test_a_dynamical_spectrum_that_lost_a_column_is_refused():
    # stingray leaves out a segment without counts, but keeps its time.
    spectra = dynamical(curve_of(changed(slice(N, 2 * N), 0)))
    with pytest.raises(ValueError, match=r"7 columns.*8 times"):
        fit(spectra, dt=DT)


@pytest.mark.parametrize("start", [0.0, -32.0, float(MISSION_START), MISSION_START])
@pytest.mark.parametrize("kind", ["curve", "events", "ticks", "dynamical"])
def test_segments_lie_in_good_time_on_any_clock(start, kind):
    curve = curve_of(short().counts, start=start, gti=GTI)
    if kind == "dynamical":
        data = dynamical(curve)
    else:
        data = curve if kind == "curve" else events_of(curve, on_edges=kind == "ticks")
    table = fit(data, dt=DT)
    assert_allclose(table["time"] - float(start), STARTS + SIZE / 2, atol=1e-6)
    pieces = [short().counts[round(first / DT) :][:N] for first in STARTS]
    assert_same_fits(table, fit(curve_of(np.concatenate(pieces))), ("x_0", "fwhm"), within=0.01)


@pytest.mark.parametrize("start", [0.0, float(MISSION_START), MISSION_START])
@pytest.mark.parametrize("ticks", [False, True])
def test_a_time_bin_that_is_no_binary_fraction_loses_nothing(start, ticks):
    curve = curve_of(short().counts[:32000], 0.002, start)
    data = events_of(curve, on_edges=True) if ticks else curve
    expected = Powerspectrum(curve_of(curve.counts[-4000:], 0.002), norm="leahy")
    assert_allclose(spectrum_at(data, float(start + 60), dt=0.002).power, expected.power, rtol=1e-8)


def test_bad_time_may_be_missing_or_hold_anything():
    whole = curve_of(short().counts, gti=GTI)
    good = np.any([(whole.time > a) & (whole.time < b) for a, b in GTI], axis=0)
    missing = Lightcurve(whole.time[good], whole.counts[good], dt=DT, gti=GTI, skip_checks=True)
    for curve in (missing, curve_of(changed(~good, np.nan), gti=GTI)):
        assert_same_fits(fit(curve), fit(whole))


@pytest.mark.parametrize("events", [False, True])
def test_overlapping_good_times_are_refused(events):
    data = events_of(short()) if events else curve_of(short().counts)
    data.gti = np.array([[0.0, 40.0], [20.0, 64.0]])
    with pytest.raises(ValueError, match="overlap"):
        fit(data, dt=DT)


@pytest.mark.parametrize("events", [False, True])
def test_good_time_beyond_the_data_makes_no_false_segment(events):
    curve = curve_of(short().counts, gti=[[0, 72]])
    if events:
        with pytest.warns(AstropyUserWarning, match="1 of 9 segments have no power"):
            table = fit(events_of(curve), dt=DT)[:8]
    else:
        table = fit(curve)
    assert_same_fits(table, fit(short()))


def test_a_segment_of_zeros_keeps_its_row_and_spoils_no_other():
    with pytest.warns(AstropyUserWarning, match="1 of 8 segments have no power"):
        table = fit(curve_of(changed(slice(N, 2 * N), 0)))
    assert np.isnan(table["x_0"][1])
    assert not (table["success"][1] or table["detected"][1])
    others = np.arange(8) != 1
    assert_same_fits(table[others], fit(short())[others], within=0.01)


def test_quantities_are_converted():
    band = (0.12 * u.kHz, 240 * u.Hz)
    table = fit(events_of(short()), 8000 * u.ms, band, dt=1e6 * DT * u.us)
    assert_same_fits(table, fit(short()))
    with pytest.raises(u.UnitsError, match="segment_size"):
        fit(short(), 8 * u.Hz)


@pytest.mark.parametrize("gti_type", [float, np.longdouble])
def test_an_event_list_is_never_binned_or_copied_whole(gti_type):
    """Binned, these events would take 67 MB, and as longdouble 64 MB."""
    duration, dt = 1024, 2.0**-13
    events = EventList(gti=np.array([[0, duration]], dtype=gti_type))
    events.time = np.cumsum(np.random.default_rng(1).exponential(2.5e-4, 4_200_000))
    fit(short())
    tracemalloc.start()
    try:
        table = fit(events, 8, (800, 820), dt=dt)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert len(table) == 128
    assert peak < 24e6


def uneven():
    curve = curve_of(short().counts)
    time = curve.time + np.random.default_rng(1).uniform(-0.3, 0.3, curve.n) * DT
    return Lightcurve(time, curve.counts, dt=DT, gti=curve.gti, skip_checks=True)


def unflagged_gap():
    time, counts = (np.delete(values, slice(N, N + 9)) for values in (short().time, short().counts))
    return Lightcurve(time, counts, dt=DT, gti=[[0, 64]], skip_checks=True)


def coarse_clock():
    events = events_of(short())
    events.time = (events.time + 1e5).astype(np.float32)
    events.gti = events.gti + 1e5
    return events


BAD_INPUT = {
    "longer than every good time interval: the longest is 33.5 s": [
        lambda: fit(curve_of(short().counts, gti=GTI), 40),
        lambda: fit(events_of(curve_of(short().counts, gti=GTI)), 40, dt=DT),
    ],
    "above the Nyquist frequency of 256": [
        lambda: fit(short(), band=(120, 300)),
        lambda: fit(short(), band=(700, 1000)),
        lambda: fit(events_of(short()), band=(120, 300), dt=DT),
        lambda: fit(dynamical(), band=(120, 300), dt=DT),
        lambda: fit(dynamical(), band=(120, 300), leakage=False),
    ],
    "event list needs dt": [lambda: fit(events_of(short()))],
    "unevenly spaced": [lambda: fit(uneven()), lambda: fit(unflagged_gap())],
    "all zero, or constant": [
        lambda: fit(curve_of(np.zeros(2 * N))),
        lambda: fit(curve_of(np.full(2 * N, 3))),
    ],
    "not finite at t = 8.0": [lambda: fit(curve_of(changed(N, np.nan)))],
    "is empty": [lambda: fit(EventList(), dt=DT)],
    "float32": [lambda: fit(coarse_clock(), dt=DT)],
    "segment_size must be": [lambda size=size: fit(short(), size) for size in (None, -8, np.nan)],
    "holds 2 bins": [lambda: fit(short(), 2 * DT)],
    "band holds 5 bins": [lambda: fit(short(), band=(180, 180.5))],
    "freq_range must be": [lambda: fit(short(), band=(240, 120))],
    "norm must be": [lambda: fit(short(), norm="rms")],
    "has bins of": [lambda: fit(short(), dt=2 * DT)],
    "rebin_time fills gaps": [
        lambda: fit(dynamical(curve_of(short().counts, gti=[[0, 24], [56, 64]])).rebin_time(16)),
        lambda: fit_batch(
            Const1D(2), dynamical(curve_of(short().counts, gti=[[0, 24], [56, 64]])).rebin_time(16)
        ),
    ],
    "was made with 8 s": [lambda: fit(dynamical(), 16, dt=DT)],
    "not the time bin": [lambda: fit(dynamical(), dt=2 * DT)],
}


@pytest.mark.parametrize("cause", BAD_INPUT)
def test_bad_input_names_its_cause(cause):
    for call in BAD_INPUT[cause]:
        with pytest.raises(ValueError, match=cause):
            call()


def test_other_data_are_refused():
    for data in (short().counts, Powerspectrum(short())):
        with pytest.raises(TypeError, match="Lightcurve, EventList or Dynamical"):
            fit(data)
