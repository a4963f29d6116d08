"""Measure how well track_qpo recovers a drifting QPO, beside intrinsic_width."""

import argparse
import warnings

import numpy as np
from astropy.table import Table
from astropy.utils.exceptions import AstropyUserWarning
from paper_case import generator
from paper_drift import CENTRE, DRIFT, DT, RATE, WIDTH, kept_by_binning, true_centres
from paper_sample import mean_of
from stingray import Lightcurve

from astro_whittle import fit_segments, intrinsic_width, simulate_drifting_qpo, track_qpo

DURATION, BAND = 1024, (CENTRE - 85, CENTRE + 85)
SEGMENT_SIZES = (8, 12, 16, 24, 32, 48, 60)


def paper_width(curve):
    try:
        return intrinsic_width(curve, SEGMENT_SIZES, BAND, workers=1).fwhm
    except ValueError:
        return np.nan


def measure(observed_norm, seed):
    norm, rng = observed_norm / kept_by_binning(CENTRE), generator("track", observed_norm, seed)
    curve, centres = simulate_drifting_qpo(norm, CENTRE, WIDTH, DRIFT, DURATION, DT, RATE, seed=rng)
    track = track_qpo(curve, BAND)
    misses = track.table["x_0"] - true_centres(centres, 2)
    segments = fit_segments(curve, 16, BAND, workers=1)
    row = {name: getattr(track, name) for name in ("fwhm", "norm", "drift")}
    row |= {f"{name}_err": getattr(track, f"{name}_err") for name in row}
    return row | {
        "square": np.mean(misses**2),
        "inside": np.mean(np.abs(misses) < track.table["x_0_err"]),
        "flagged": not track.success,
        "paper_width": paper_width(curve),
        "segment_square": np.mean((segments["x_0"] - true_centres(centres, 16)) ** 2),
    }


def recovery(observed_norm, n_seeds):
    found = Table([measure(observed_norm, seed) for seed in range(n_seeds)])
    truth = {"fwhm": WIDTH, "norm": observed_norm / kept_by_binning(CENTRE), "drift": DRIFT}
    yield "Error of the track (Hz rms)", f"{np.sqrt(found['square'].mean()):.3f}"
    yield "Centres inside the 1σ band (%)", f"{mean_of(100 * found['inside']):.1f}"
    for name, true in truth.items():
        scatter, quoted = found[name].std(ddof=1), found[f"{name}_err"].mean()
        yield f"Mean {name}, true {true:.4g}", f"{mean_of(found[name]):.3f}"
        yield f"Scatter of {name}; quoted error", f"{scatter:.3f}; {quoted:.3f}"
    yield "Tracks with a flag", f"{found['flagged'].sum()} of {n_seeds}"
    widths = found["paper_width"][np.isfinite(found["paper_width"])]
    yield "intrinsic_width: widths given", f"{len(widths)} of {n_seeds}"
    if len(widths) > 1:
        yield "intrinsic_width: mean; scatter", f"{mean_of(widths):.2f}; {widths.std(ddof=1):.2f}"
    yield "16 s segment fits: error (Hz rms)", f"{np.sqrt(found['segment_square'].mean()):.2f}"


def falling_q(n_seeds):
    """Q falls by half over 20 Hz. Each bin is set against the true mean width in it."""

    def fwhm(centre):
        return WIDTH * 2 ** ((centre - CENTRE) / 20)

    norm, pulls = 19 / kept_by_binning(CENTRE), []
    for seed in range(n_seeds):
        rng = generator("falling q", seed)
        curve, centres = simulate_drifting_qpo(norm, CENTRE, fwhm, 0.4, 2048, DT, RATE, seed=rng)
        for row in track_qpo(curve, BAND).by_frequency(3):
            inside = centres[(centres >= row["freq_low"]) & (centres <= row["freq_high"])]
            q, rms = inside.mean() / fwhm(inside).mean(), np.sqrt(norm / RATE)
            pulls.append([(row["q"] - q) / row["q_err"], (row["rms"] - rms) / row["rms_err"]])
    for name, values in zip(("Q", "rms"), np.transpose(pulls), strict=True):
        yield f"{name}: mean pull of {values.size} bins", f"{mean_of(values):.2f}"
        yield f"{name}: scatter of the pulls", f"{values.std(ddof=1):.2f}"


def noise(n_seeds, duration):
    time, gains = DT * (0.5 + np.arange(round(duration / DT))), []
    for seed in range(n_seeds):
        counts = generator("track noise", duration, seed).poisson(RATE * DT, time.size)
        curve = Lightcurve(time, counts, dt=DT, skip_checks=True)
        gains.append(track_qpo(curve, BAND).delta_statistic)
    yield f"Gain in {n_seeds} curves: median; highest", f"{np.median(gains):.1f}; {max(gains):.1f}"


PARTS = {
    "strong": lambda n: recovery(19, n),
    "weak": lambda n: recovery(6, n),
    "falling": falling_q,
    "noise": lambda n: [*noise(n, DURATION), *noise(4 * n, 128)],
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=PARTS, default=list(PARTS))
    parser.add_argument("--seeds", type=int, default=50, help="light curves a part")
    options = parser.parse_args()
    warnings.simplefilter("ignore", AstropyUserWarning)
    for name in options.only:
        Table(rows=list(PARTS[name](options.seeds)), names=(name, "result")).pprint_all(align="<")


if __name__ == "__main__":
    main()
