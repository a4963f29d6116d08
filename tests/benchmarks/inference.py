"""Time the simulations of qpo_significance, and measure their memory."""

import resource
import sys
import time

import numpy as np
from astropy.modeling.models import Const1D, PowerLaw1D
from measuring import Row, duration, parse_options, print_machine, print_table

from astro_whittle import WhittleFitter, qpo_significance

N_BINS = 1400
DT = 20


def continuum_fit(rng):
    """Return constant + power law, fitted to a periodogram of an active galaxy's red noise."""
    freq = np.arange(1, N_BINS + 1) / (2 * (N_BINS + 1) * DT)
    model = Const1D(2, bounds={"amplitude": (0, None)})
    model += PowerLaw1D(10, 1e-3, 1.5, fixed={"x_0": True})
    fitter = WhittleFitter()
    fitter(model, freq, rng.exponential(model(freq)))
    return fitter.result


def speed_rows(result, count):
    qpo_significance(result, 2, seed=0)  # loads the compiled code
    start = time.perf_counter()
    found = qpo_significance(result, count, seed=1)
    seconds = time.perf_counter() - start
    return [
        Row(f"{count} searches of {N_BINS} bins", duration(seconds), "under 60 s", seconds < 60),
        Row("Searches with a fit that failed", f"{found.n_failed} of {count}"),
    ]


def memory_row(result, count):
    """The peak is that of the whole process, with its imports."""
    qpo_significance(result, count, seed=2)
    unit = 1 if sys.platform == "darwin" else 1024
    megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e6
    measure = f"Peak resident memory, {count} searches"
    return Row(measure, f"{megabytes:.0f} MB", "under 500 MB", megabytes < 500)


def main():
    quick = parse_options(__doc__).quick
    timed, measured = (100, 200) if quick else (10_000, 100_000)
    result = continuum_fit(np.random.default_rng(2012))
    print_machine("astro_whittle", "numpy", "numba", "astropy")
    print_table([*speed_rows(result, timed), memory_row(result, measured)])
    if quick:
        print("--quick: the samples are too small for these figures to mean anything.")


if __name__ == "__main__":
    main()
