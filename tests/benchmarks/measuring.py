"""Timing, memory and the table of results, for every benchmark."""

import argparse
import os
import platform
import time
import tracemalloc
from importlib.metadata import version
from typing import NamedTuple

import numpy as np


class Row(NamedTuple):
    """One line of the table. ``met`` is None where there is no target."""

    measure: str
    result: str
    target: str = ""
    met: bool | None = None


class Timed(NamedTuple):
    """The seconds that one call takes, and what each call returned."""

    seconds: float
    results: list


def parse_options(description):
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument(
        "--quick", action="store_true", help="tiny samples: checks the script, measures nothing"
    )
    return parser.parse_args()


def race(contenders, cases, rounds=5):
    """Time each function in the mapping ``contenders`` on all ``cases``.

    Each is warmed up first. They then take turns over ``rounds`` shares of the cases, so that a
    slow spell of the machine falls on all alike. A time is the median of the rounds' means.
    """
    for function in contenders.values():
        function(cases[0])
    means = {name: [] for name in contenders}
    results = {name: [] for name in contenders}
    for share in np.array_split(np.arange(len(cases)), min(rounds, len(cases))):
        for name, function in contenders.items():
            start = time.perf_counter()
            results[name].extend(function(cases[index]) for index in share)
            means[name].append((time.perf_counter() - start) / len(share))
    return {name: Timed(float(np.median(means[name])), results[name]) for name in contenders}


def working_memory(function):
    """Return the most bytes that a call holds beyond its input and its result.

    tracemalloc sees the arrays of NumPy and of numba as well as Python's objects.
    """
    tracemalloc.start()
    try:
        _result = function()
        kept, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    return peak - kept


def duration(seconds):
    return f"{seconds:.3g} s" if seconds >= 1 else f"{1e3 * seconds:.3g} ms"


def speedup_row(measure, ours, theirs, at_least=None):
    """Compare our time with a peer's."""
    ratio = theirs / ours
    result = f"{ratio:.1f}x faster ({duration(ours)} against {duration(theirs)})"
    if at_least is None:
        return Row(measure, result)
    return Row(measure, result, f"at least {at_least}x", ratio >= at_least)


def cost_row(measure, seconds, baseline, at_most=None):
    """Compare the time of a harder job with that of an easier one."""
    ratio = seconds / baseline
    result = f"{ratio:.2f}x the time ({duration(seconds)} against {duration(baseline)})"
    if at_most is None:
        return Row(measure, result)
    return Row(measure, result, f"at most {at_most}x", ratio <= at_most)


def memory_row(measure, more, less, at_most):
    """Compare the bytes of a larger job with those of a smaller one."""
    result = f"{more / less:.1f}x ({more / 1e6:.0f} MB against {less / 1e6:.0f} MB)"
    return Row(measure, result, f"at most {at_most}x", more <= at_most * less)


def print_machine(*packages):
    print(f"{platform.system()} {platform.machine()}, {os.cpu_count()} cores", end="; ")
    print(f"Python {platform.python_version()}", *(f"{p} {version(p)}" for p in packages), sep=", ")


def print_table(rows):
    """Print the rows as a reStructuredText table."""
    verdicts = {None: "", True: "yes", False: "NO"}
    lines = [Row._fields, *((*row[:3], verdicts[row.met]) for row in rows)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    rule = ["=" * width for width in widths]
    for line in (rule, lines[0], rule, *lines[1:], rule):
        print("  ".join(map(str.ljust, line, widths)).rstrip())
