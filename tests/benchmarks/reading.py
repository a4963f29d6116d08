"""Time read_lightcurve on text tables, and measure how its time and memory grow."""

import tarfile
import tempfile
import warnings
from pathlib import Path

import numpy as np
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

from astro_whittle import datasets, read_lightcurve

DT = 2**-11


def write_rates(path, rows):
    counts = np.random.default_rng(2012).poisson(1.6, rows)
    table = np.column_stack([DT * np.arange(rows), counts / DT, np.sqrt(counts) / DT])
    np.savetxt(path, table, "%.6f", ",", header="time,rate,error", comments="")
    return path


def load_with_numpy(path):
    with tarfile.open(path) as archive:
        return np.loadtxt(archive.extractfile("qpo.csv"), skiprows=1)


def seconds(contenders, rounds):
    # Only the sizes are kept, so that earlier rounds do not fill the memory.
    calls = {name: lambda _, read=read: len(read()) for name, read in contenders.items()}
    return [timed.seconds for timed in race(calls, range(rounds), rounds).values()]


def kilohertz_rows(rounds):
    path = datasets._fetch(datasets._KHZ_PATH, datasets._KHZ_SHA256)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*of zeros")
        ours, peer = seconds(
            {"ours": lambda: read_lightcurve(path, DT), "peer": lambda: load_with_numpy(path)},
            rounds,
        )
    return [
        Row("The kilohertz archive, 7 million rows", duration(ours), "under 3 s", ours < 3),
        cost_row("Against tarfile and numpy.loadtxt alone", ours, peer),
    ]


def growth_rows(folder, rows, rounds):
    short, long = (write_rates(folder / f"{n}.csv", n) for n in (rows, 10 * rows))
    fast, slow, peer = seconds(
        {
            "short": lambda: read_lightcurve(short),
            "long": lambda: read_lightcurve(long),
            "peer": lambda: np.loadtxt(long, delimiter=",", skiprows=1),
        },
        rounds,
    )
    less, more = (working_memory(lambda path=path: read_lightcurve(path)) for path in (short, long))
    return [
        cost_row(f"{10 * rows:,} rows of time, rate, error against numpy.loadtxt", slow, peer),
        cost_row("Ten times the rows", slow, fast, at_most=12),
        memory_row("Their working memory", more, less, at_most=12),
    ]


def main():
    quick = parse_options(__doc__).quick
    rows, rounds = (2000, 1) if quick else (300_000, 5)
    with tempfile.TemporaryDirectory() as folder:
        table = growth_rows(Path(folder), rows, rounds)
    if not quick:
        table = kilohertz_rows(rounds) + table
    print_machine("astro_whittle", "numpy", "stingray")
    print_table(table)


if __name__ == "__main__":
    main()
