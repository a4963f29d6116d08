import gzip
import io
import tarfile

import astropy.units as u
import numpy as np
import pytest
from astropy.io import fits
from astropy.table import Table
from astropy.utils.exceptions import AstropyUserWarning
from numpy.testing import assert_allclose, assert_array_equal
from stingray import AveragedPowerspectrum, DynamicalPowerspectrum, Powerspectrum

from astro_whittle.io.lightcurve import read_lightcurve

NAN = np.nan


@pytest.fixture
def read(tmp_path):
    """Read bytes from a file whose name says nothing of its format."""

    def read(content, **kwargs):
        path = tmp_path / "curve"
        path.write_bytes(content)
        return read_lightcurve(path, **kwargs)

    return read


def text(counts):
    return "".join(f"{count}\n" for count in ["flux", *counts]).encode()


def tar(*contents):
    buffer = io.BytesIO()
    with tarfile.open(fileobj=buffer, mode="w") as archive:
        for number, content in enumerate(contents):
            member = tarfile.TarInfo(f"file{number}")
            member.size = len(content)
            archive.addfile(member, io.BytesIO(content))
    return buffer.getvalue()


def ogip(rate, header=None, gtis=None, **columns):
    """A FITS light curve, by default in bins of 10 s from t = 100 s."""
    rate = np.asarray(rate, dtype=float)
    defaults = {"TIME": 105 + 10.0 * np.arange(len(rate)), "RATE": rate, "ERROR": rate / 10}
    hdus = [fits.PrimaryHDU(), fits.BinTableHDU(Table(defaults | columns), name="RATE")]
    hdus[1].header.update({"TIMEDEL": 10.0} if header is None else header)
    for name, gti in (gtis or {}).items():
        table = Table(np.array(gti, dtype=float), names=["START", "STOP"])
        hdus.append(fits.BinTableHDU(table, name=name))
    buffer = io.BytesIO()
    fits.HDUList(hdus).writeto(buffer)
    return buffer.getvalue()


@pytest.mark.parametrize("pack", [bytes, gzip.compress, tar, lambda raw: gzip.compress(tar(raw))])
@pytest.mark.parametrize("content", [text([10, 20, 30]), ogip([1, 2, 3])], ids=["text", "fits"])
def test_packing_is_told_by_content(read, pack, content):
    assert_array_equal(read(pack(content), dt=10).counts, [10, 20, 30])


@pytest.mark.parametrize(
    "content",
    [b"1\n0\n2", b"flux\n1\n0\n2\n\n", b"\xef\xbb\xbf1\r\n0\r\n2\r\n", b"# n\n1.\n 0\n2e0"],
)
def test_counts_start_at_time_zero(read, content):
    lightcurve = read(content, dt=500 * u.ms)
    assert_array_equal(lightcurve.counts, [1, 0, 2])
    assert_array_equal(lightcurve.time, [0.25, 0.75, 1.25])
    assert_array_equal(lightcurve.gti, [[0, 1.5]])
    assert lightcurve.err_dist == "poisson"


def test_nan_rows_are_trimmed_or_become_gaps(read):
    lightcurve = read(ogip([NAN, 1, 2, NAN, NAN, 5, 6, NAN]))
    assert_array_equal(lightcurve.time, [115, 125, 155, 165])
    assert_allclose(lightcurve.countrate, [1, 2, 5, 6])
    assert_allclose(lightcurve.countrate_err, [0.1, 0.2, 0.5, 0.6])
    assert_array_equal(lightcurve.gti, [[110, 130], [150, 170]])


@pytest.mark.parametrize("dtype", ["f4", "f8"])
def test_signalling_nan_is_a_silent_gap(read, dtype):
    rate = np.array([1, np.inf, 3], dtype=dtype)
    rate.view(dtype.replace("f", "u"))[1] += 1
    assert_allclose(read(ogip([1, 2, 3], RATE=rate)).countrate, [1, 3])


def test_only_short_inner_gaps_are_filled(read):
    lightcurve = read(ogip([NAN, 1, NAN, NAN, 4, NAN, NAN, NAN, 9, NAN]), max_gap=20)
    assert_allclose(lightcurve.countrate, [1, 2, 3, 4, 9])
    assert_allclose(lightcurve.countrate_err, [0.1, 0.2, 0.3, 0.4, 0.9])
    assert_array_equal(lightcurve.gti, [[110, 150], [180, 190]])


def test_max_gap_is_inclusive_in_spite_of_rounding(read):
    lightcurve = read(text([1, NAN, NAN, NAN, 5]), dt=0.1, max_gap=0.3)
    assert_allclose(lightcurve.counts, [1, 2, 3, 4, 5])


@pytest.mark.parametrize("name", ["SRC_GTIS", "GTI", "STDGTI"])
def test_stated_gtis_are_put_on_the_bin_edges(read, name):
    gtis = {"BKG_GTIS": [[100, 120]], name: [[108, 132], [143, 1000]]}
    lightcurve = read(ogip([1, 2, 3, 4, 5, 6], gtis=gtis))
    assert_array_equal(lightcurve.gti, [[110, 130], [140, 160]])


def test_unexposed_bin_is_a_gap(read):
    lightcurve = read(ogip([1, 0, 3], FRACEXP=[1, 0, 0.5]))
    assert_array_equal(lightcurve.gti, [[100, 110], [120, 130]])


def test_timing_keywords(read):
    header = {"TIMEUNIT": "d", "TIMEDEL": 0.5, "TIMEZERO": 2, "TIMEPIXR": 0}
    lightcurve = read(ogip([1, 2], header | {"MJDREFI": 49353, "MJDREFF": 0.25}, TIME=[1, 1.5]))
    assert_allclose(lightcurve.time, [3.25 * 86400, 3.75 * 86400])
    assert (lightcurve.dt, lightcurve.mjdref) == (43200, 49353.25)


def test_no_segment_spans_a_dropout(read):
    counts = np.random.default_rng(3).poisson(50, 1000)
    counts[250:300] = 0
    with pytest.warns(AstropyUserWarning, match=r"curve: 1 run.*5 s in all.*t = 25 s"):
        lightcurve = read(text(counts), dt=0.1)
    assert_allclose(lightcurve.gti, [[0, 25], [30, 100]])

    starts = np.array([0, 100, *range(300, 1000, 100)])
    segments = counts[starts[:, None] + np.arange(100)]
    powers = np.abs(np.fft.rfft(segments)[:, 1:50]) ** 2
    dynamical = DynamicalPowerspectrum(lightcurve, 10, norm="none")
    assert_allclose(dynamical.dyn_ps.T, powers)
    assert_allclose(dynamical.time, starts * 0.1 + 5)


def test_filled_dropout_still_warns(read):
    with pytest.warns(AstropyUserWarning, match="too long to be chance"):
        lightcurve = read(text([100, 100, 0, 0, 130, 130]), dt=1, max_gap=2)
    assert_allclose(lightcurve.counts, [100, 100, 110, 120, 130, 130])
    assert_array_equal(lightcurve.gti, [[0, 6]])


@pytest.mark.parametrize("corrected", [False, True])
def test_leahy_noise_level_is_two(read, corrected):
    photons = np.random.default_rng(4).poisson(400, 8192)
    content = ogip(photons * 0.3, ERROR=np.sqrt(photons) * 0.3) if corrected else text(photons)
    lightcurve = read(content, dt=10)
    for spectrum in [
        Powerspectrum(lightcurve, norm="leahy"),
        AveragedPowerspectrum(lightcurve, 5120, norm="leahy", silent=True),
    ]:
        ordinates = spectrum.m * spectrum.power.size
        assert spectrum.power.mean() == pytest.approx(2, rel=4 / np.sqrt(ordinates))


BAD_FILES = {
    "no data": b"",
    "holds no data": b"flux\n",
    "line 3 holds ''": b"flux\n1\n\n2\n",
    "line 1 holds ''": b"\n1\n2\n",
    "line 3 holds 'x'": b"flux\n1\nx\n",
    "line 2 holds '0,1'": b"time,counts\n0,1\n1,2\n",
    "line 1 holds '0 1'": b"0 1\n1 2\n",
    "line 2 holds '1,2'": b"1\n1,2\n",
    "line 3 holds 2.5": text([1, 2.5]),
    "line 2 holds -1": text([-1, 2]),
    "line 2 holds inf": text([np.inf, 2]),
    "rates, not counts": b"RATE\n10\n20\n",
    "neither FITS nor UTF-8": b"\x89PNG\r\n",
    "holds 2 files": tar(b"1\n", b"2\n"),
    "archive is damaged": gzip.compress(text(range(100)))[:-20],
    "archive is damaged or truncated": tar(text(range(1000)))[:1500],
    "FITS file is damaged": ogip(np.ones(1000))[:10_000],
    "FITS file is damaged or truncated": ogip([1, 2], gtis={"GTI": [[0, 110]]})[:9000],
    "no table has the columns": ogip([1])[:2880],
    "no rows": ogip([]),
    "several bands": ogip(np.ones((3, 2))),
    "at row 3": ogip([1, 2, 3], TIME=[5.0, 15, 35]),
    "at row 2": ogip([1, 2, 3], TIME=[5.0, 5, 15]),
    "bins of 20 s, but dt is 10 s": ogip([1], {"TIMEDEL": 20.0}),
    "'m' is not a known unit of time": ogip([1], {"TIMEUNIT": "m"}),
    "no bin has a value": ogip([NAN, NAN]),
    "no bin has a value in good time": ogip([1, 2], gtis={"GTI": [[0, 50]]}),
}


@pytest.mark.parametrize("cause", BAD_FILES)
def test_bad_file_is_named_with_the_cause(read, cause):
    with pytest.raises(ValueError, match=f"curve: .*{cause}"):
        read(BAD_FILES[cause], dt=10)


@pytest.mark.parametrize("content", [text([1, 2]), ogip([1, 2], {})], ids=["text", "fits"])
def test_missing_bin_width_asks_for_dt(read, content):
    with pytest.raises(ValueError, match="Pass dt"):
        read(content)


@pytest.mark.parametrize(
    ("name", "value"),
    [("dt", 0), ("dt", NAN), ("dt", np.inf), ("dt", 1 * u.Hz), ("max_gap", -1), ("max_gap", NAN)],
)
def test_bad_argument_is_named(read, name, value):
    with pytest.raises(ValueError, match=f"{name} must be"):
        read(text([1, 2]), **{"dt": 1, name: value})


def test_real_counts_warn_of_their_dropouts(data_dir):
    with pytest.warns(AstropyUserWarning, match=r"3 run\(s\) of zeros, 3 s in all.*t = 2031"):
        lightcurve = read_lightcurve(data_dir / "qpo.tar.gz", dt=2**-11)
    assert len(lightcurve.gti) == 4


def test_real_rates_keep_their_gap_by_default(data_dir):
    path = data_dir / "PN_0915390701_2.0-10.0_20s.lc"
    lightcurve = read_lightcurve(path)
    assert lightcurve.n == 1360
    assert_allclose(lightcurve.gti, fits.getdata(path, "SRC_GTIS").tolist(), rtol=0, atol=1e-5)
    # The gap leaves 1112 bins before it and 248 after.
    spectrum = AveragedPowerspectrum(lightcurve, 150 * 20, silent=True)
    assert spectrum.m == 7 + 1
    assert np.isfinite(spectrum.power).all()
