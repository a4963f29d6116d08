import numpy as np
import pytest
from astropy.utils.exceptions import AstropyUserWarning
from numpy.testing import assert_allclose
from stingray import AveragedPowerspectrum, Lightcurve

from astro_whittle.spectra.averaging import GoodTime, averaged_spectrum
from astro_whittle.spectra.validate import as_spectrum

DT = 0.125


def curve_with_gap(gaussian=False):
    rng = np.random.default_rng(1)
    time = np.arange(DT / 2, 400, DT)
    counts = rng.poisson(20 + time / 10).astype(float)
    errors = 1.3 * np.sqrt(counts) if gaussian else None
    curve = Lightcurve(time, counts, errors, gti=[[0, 150], [170, 400]], dt=DT, skip_checks=True)
    curve.err_dist = "gauss" if gaussian else "poisson"
    return curve


@pytest.mark.parametrize("gaussian", [False, True])
@pytest.mark.parametrize("norm", ["leahy", "frac", "abs", "none"])
def test_it_is_stingrays_average(norm, gaussian):
    curve = curve_with_gap(gaussian)
    theirs = AveragedPowerspectrum.from_lightcurve(curve, 16, norm=norm, silent=True)
    theirs, ours = (
        as_spectrum(theirs, freq_range=(0.5, 3)),
        averaged_spectrum(curve, 16, (0.5, 3), norm),
    )
    for name in ("freq", "power", "m", "rate", "to_fractional", "segment_size", "dt"):
        assert_allclose(getattr(ours, name), getattr(theirs, name), rtol=1e-10, err_msg=name)


def test_an_empty_segment_is_left_out_aloud():
    curve = curve_with_gap()
    curve.counts[:128] = 0
    with pytest.warns(AstropyUserWarning, match="1 of 23 segments"):
        ours = averaged_spectrum(curve, 16, None, "leahy")
    curve.gti[0, 0] = 16
    assert_allclose(ours.power, averaged_spectrum(curve, 16, None, "leahy").power)
    assert ours.m[0] == 22


@pytest.mark.parametrize(
    ("lengths", "freq_range", "expected"),
    [
        ([1351], None, 1351),
        ([1112, 248], None, 1112),
        ([700, 650], None, 650),
        ([1000, 480], None, 480),
        ([10**7], None, 2**14),
        ([10**7], (1e-5, 0.5), 2**17),
        ([10**7], (0.1, 0.11), 2**17),
        ([20_000], None, 2**14),
        ([30_000], None, 15_000),
        ([300] * 50 + [5000], None, 300),
    ],
)
def test_the_chosen_segment_is_long_and_wastes_little(lengths, freq_range, expected):
    assert GoodTime(np.array(lengths), 1.0, 0.0).segment_for_average(freq_range) == expected
