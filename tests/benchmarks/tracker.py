"""Time track_qpo, and measure how its time and memory grow."""

from measuring import (
    Row,
    cost_row,
    duration,
    memory_row,
    parse_options,
    print_machine,
    print_table,
    race,
    working_memory,
)

from astro_whittle import simulate_drifting_qpo, track_qpo


def track(curve):
    return track_qpo(curve, (750, 920))


def main():
    seconds, rounds = (128, 1) if parse_options(__doc__).quick else (1024, 5)
    short, long = (
        simulate_drifting_qpo(34, 835, 3.2, 0.25, length, 2**-11, 2000, seed=2012)[0]
        for length in (seconds, 10 * seconds)
    )
    contenders = {"short": lambda _: track(short), "long": lambda _: track(long)}
    fast, slow = (timed.seconds for timed in race(contenders, range(rounds), rounds).values())
    less, more = working_memory(lambda: track(short)), working_memory(lambda: track(long))
    print_machine("astro_whittle", "numpy", "numba")
    print_table(
        [
            Row(f"{seconds} s in a band of 170 Hz", duration(fast), "under 1 s", fast < 1),
            cost_row("Ten times the duration", slow, fast, at_most=12),
            memory_row("Its working memory", more, less, at_most=12),
        ]
    )


if __name__ == "__main__":
    main()
