"""Time fit_segments on real data and on long observations, and measure its memory."""

import numpy as np
from measuring import (
    Row,
    cost_row,
    duration,
    parse_options,
    print_machine,
    print_table,
    race,
    working_memory,
)
from stingray import EventList

from astro_whittle import fit_segments, simulate_drifting_qpo
from astro_whittle.datasets import load_khz_qpo

SEGMENT_SIZE, BAND = 8, (700, 1000)
DT, RATE = 2**-11, 2000


def fit(data):
    return fit_segments(data, SEGMENT_SIZE, BAND, dt=DT)


def real_rows(rounds):
    timed = race({"real": fit}, [load_khz_qpo()] * rounds, rounds)["real"]
    measure = f"The kilohertz QPO, {len(timed.results[0])} segments of {SEGMENT_SIZE} s"
    return [Row(measure, duration(timed.seconds), "under 2 s", timed.seconds < 2)]


def observation(seconds):
    """The same photons as a light curve and as an event list."""
    curve, _ = simulate_drifting_qpo(34, 835, 3.2, 0.25, seconds, DT, RATE, seed=2012)
    events = EventList(np.repeat(curve.time, curve.counts.astype(int)), gti=curve.gti)
    return {"light curve": curve, "event list": events}


def scaling_rows(short, long, rounds):
    rows = []
    for kind in short:
        contenders = {"short": lambda pair: fit(pair[0]), "long": lambda pair: fit(pair[1])}
        timed = race(contenders, [(short[kind], long[kind])] * rounds, rounds)
        measure = f"Ten times the duration, {kind}"
        rows.append(cost_row(measure, timed["long"].seconds, timed["short"].seconds, at_most=12))
    return rows


def memory_row(events):
    """Bins eight times finer make the whole curve far larger than the band that is kept."""
    seconds, dt = np.ptp(events.gti), DT / 8
    used = working_memory(lambda: fit_segments(events, SEGMENT_SIZE, BAND, dt=dt)) / 1e6
    whole = 8 * seconds / dt / 1e6
    measure = f"Working memory, {seconds:.0f} s of events in bins of {1e6 * dt:.0f} µs"
    return Row(measure, f"{used:.0f} MB", f"under the binned curve, {whole:.0f} MB", used < whole)


def main():
    quick = parse_options(__doc__).quick
    seconds, rounds = (32, 1) if quick else (512, 5)
    short, long = observation(seconds), observation(10 * seconds)
    print_machine("astro_whittle", "numpy", "numba", "stingray")
    print_table(
        [*real_rows(rounds), *scaling_rows(short, long, rounds), memory_row(long["event list"])]
    )
    if quick:
        print("--quick: the samples are too small for these figures to mean anything.")


if __name__ == "__main__":
    main()
