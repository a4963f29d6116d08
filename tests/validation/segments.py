"""Measure how well a drifting QPO is recovered, and how often pure noise is detected."""

import argparse
import warnings

import numpy as np
from astropy.table import Table
from astropy.utils.exceptions import AstropyUserWarning
from paper_case import NORM, generator
from paper_drift import BAND, DT, RATE, WIDTH, drifting_qpo, true_centres
from paper_sample import Estimate, mean_of
from stingray import Lightcurve

from astro_whittle import fit_segments, intrinsic_width

DURATION = 1024
SEGMENT_SIZES = (8, 12, 16, 24, 32, 48, 60)
NOISE_SEGMENT_SIZES = (8, 32)


def least_squares_error(found):
    """The error of the width, if the mean widths at different T were independent."""
    _, covariance = np.polyfit(found.table["segment_size"], found.table["fwhm"] ** 2, 1, cov=True)
    return 0.5 * np.sqrt(covariance[1, 1]) / found.fwhm


def measure(seed, duration, observed_norm, n_sims):
    """Everything that is asked of one light curve."""
    rng = generator("drift targets", seed)
    curve, track = drifting_qpo(duration, rng, observed_norm)
    with warnings.catch_warnings(record=True, action="always") as caught:
        plain = intrinsic_width(curve, SEGMENT_SIZES, BAND, workers=1)
    with warnings.catch_warnings(action="ignore", category=AstropyUserWarning):
        corrected = intrinsic_width(curve, SEGMENT_SIZES, BAND, n_sims=n_sims, seed=rng, workers=1)
    short, longer = (fit_segments(curve, size, BAND, workers=1) for size in (8, 16))
    good, shortest = short[short["success"]], plain.table[0]
    return {
        "plain": plain.fwhm,
        "plain_err": plain.fwhm_err,
        "corrected": corrected.fwhm,
        "corrected_err": corrected.fwhm_err,
        "least_squares_err": least_squares_error(plain),
        "warned": bool(caught),
        "mean": shortest["fwhm"],
        "weighted": np.average(good["fwhm"], weights=good["fwhm_err"] ** -2),
        "detected_only": shortest["fwhm_detected"],
        "detected": shortest["n_detected"] / shortest["n_segments"],
        "failed": shortest["n_failed"] / shortest["n_segments"],
        "centre_square": np.mean((longer["x_0"] - true_centres(track, 16)) ** 2),
        "centre_quoted": np.median(longer["x_0_err"]),
    }


def root_mean(squares):
    mean = mean_of(squares)
    return Estimate(np.sqrt(mean.value), 0.5 * mean.error / np.sqrt(mean.value))


def verdict(target, met):
    return f"{target}: {'met' if met else 'MISSED'}"


def width_rows(label, widths, errors):
    n_missing = np.isnan(widths).sum()
    widths, errors = widths[~np.isnan(widths)], errors[~np.isnan(widths)]
    mean, scatter = mean_of(widths), root_mean((widths - widths.mean()) ** 2)
    close, ratio = abs(mean.value - WIDTH) < 0.15, errors.mean() / scatter.value
    within = ", ".join(f"{np.mean(abs(widths - WIDTH) < n * errors):.0%}" for n in (1, 2))
    return [
        (f"{label}: mean width (Hz)", f"{mean:.3f}", verdict(f"{WIDTH} ± 0.15", close)),
        (f"{label}: scatter (Hz)", f"{scatter:.3f}", ""),
        (f"{label}: mean quoted error (Hz)", f"{mean_of(errors):.3f}", ""),
        (f"{label}: error / scatter", f"{ratio:.2f}", verdict("1 ± 0.25", abs(ratio - 1) < 0.25)),
        (f"{label}: truth within 1, 2 errors", within, ""),
        (f"{label}: curves that gave no width", str(n_missing), ""),
    ]


def qpo_rows(n_seeds, duration, observed_norm, n_sims):
    found = Table([measure(seed, duration, observed_norm, n_sims) for seed in range(n_seeds)])
    found = {name: np.array(values) for name, values in found.items()}
    centre = root_mean(found["centre_square"])
    means = {
        "8 s: plain mean width (Hz)": found["mean"],
        "8 s: weighted mean width (Hz)": found["weighted"],
        "8 s: mean width of the detected (Hz)": found["detected_only"],
        "8 s: the same, less the plain mean (Hz)": found["detected_only"] - found["mean"],
        "8 s: detected (%)": 100 * found["detected"],
        "8 s: no width (%)": 100 * found["failed"],
        "16 s: median quoted error of ν0 (Hz)": found["centre_quoted"],
    }
    return [
        *width_rows("Plain", found["plain"], found["plain_err"]),
        *width_rows(f"n_sims={n_sims}", found["corrected"], found["corrected_err"]),
        ("Mean least-squares error (Hz)", f"{np.nanmean(found['least_squares_err']):.3f}", ""),
        ("Curves with a warning", f"{found['warned'].sum()} of {n_seeds}", ""),
        *((name, f"{mean_of(values):.3f}", "") for name, values in means.items()),
        ("16 s: rms error of ν0 (Hz)", f"{centre:.3f}", verdict("under 0.7", centre.value < 0.7)),
    ]


def is_refused(curve):
    try:
        intrinsic_width(curve, NOISE_SEGMENT_SIZES, BAND, workers=1)
    except ValueError as error:
        if "No QPO is detected" not in str(error):
            raise
        return True
    return False


def noise_rows(n_curves, duration):
    time = DT * (0.5 + np.arange(round(duration / DT)))
    detected, n_refused = {size: [] for size in NOISE_SEGMENT_SIZES}, 0
    for seed in range(n_curves):
        counts = generator("drift noise", seed).poisson(RATE * DT, time.size)
        curve = Lightcurve(time, counts, dt=DT, skip_checks=True)
        n_refused += is_refused(curve)
        for size, flags in detected.items():
            flags.extend(fit_segments(curve, size, BAND, workers=1)["detected"])
    return [
        *(
            (f"Noise, {size} s: detections", f"{sum(flags)} of {len(flags)}", "")
            for size, flags in detected.items()
        ),
        ("Noise: widths refused", f"{n_refused} of {n_curves}", ""),
    ]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="tiny samples: checks the script")
    parser.add_argument("--only", choices=("qpo", "noise"), help="one part alone")
    parser.add_argument("--seeds", type=int, default=100, help="light curves with a QPO")
    parser.add_argument("--norm", type=float, default=NORM, help="R, as the periodogram shows it")
    options = parser.parse_args()
    n_seeds, n_noise, duration, n_sims = (
        (3, 2, 256, 20) if options.quick else (options.seeds, 30, DURATION, 200)
    )
    rows = []
    if options.only != "noise":
        rows += qpo_rows(n_seeds, duration, options.norm, n_sims)
    if options.only != "qpo":
        rows += noise_rows(n_noise, duration)
    Table(rows=rows, names=("measure", "result", "target")).pprint_all(align="<")
    if options.quick:
        print("--quick: the samples are too small for these figures to mean anything.")


if __name__ == "__main__":
    main()
