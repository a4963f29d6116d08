"""The options that the subcommands share."""

import argparse
import math
import re
import textwrap
from collections.abc import Callable
from pathlib import Path
from typing import Any

_WIDTH = 78


def number(text: str) -> float:
    """A number of 0 or more, which may be written as 1/2048 or 2^-11."""
    try:
        first, *rest = re.split(r"(/|\^|\*\*)", text, maxsplit=1)
        value = float(first)
        if rest:
            value = value / float(rest[1]) if rest[0] == "/" else math.pow(value, float(rest[1]))
    except (ValueError, ArithmeticError):
        value = math.nan
    if not value >= 0.0:
        raise argparse.ArgumentTypeError(
            f"must be a number of 0 or more, such as 0.5, 1/2048 or 2^-11, not {text!r}"
        )
    return value


def seconds(text: str) -> float:
    if not 0.0 < (value := number(text)) < math.inf:
        raise argparse.ArgumentTypeError(f"must be a positive number of seconds, not {text!r}")
    return value


def whole_number(least: int) -> Callable[[str], int]:
    def parse(text: str) -> int:
        match = re.fullmatch(r"(\d+)(?:[eE](\d\d?))?", text)
        if not match or (value := int(match[1]) * 10 ** int(match[2] or 0)) < least:
            raise argparse.ArgumentTypeError(
                f"must be a whole number, {least} or more, not {text!r}"
            )
        return value

    return parse


class _Band(argparse.Action):
    def __call__(self, parser: Any, namespace: Any, values: Any, option: Any = None) -> None:
        if not values[0] < values[1]:
            raise argparse.ArgumentError(self, "LOW must be below HIGH")
        setattr(namespace, self.dest, tuple(values))


def add_command(subparsers: Any, name: str, summary: str, description: str, examples: str) -> Any:
    return subparsers.add_parser(
        name,
        help=summary,
        description=textwrap.fill(description, _WIDTH),
        epilog="examples:\n" + textwrap.indent(textwrap.dedent(examples).strip(), "  "),
        formatter_class=argparse.RawDescriptionHelpFormatter,
        # An abbreviation that works today would break when an option is added.
        allow_abbrev=False,
    )


def add_figure_options(group: Any, default: str = "none") -> None:
    group.add_argument(
        "--plot",
        type=Path,
        metavar="FILE",
        help=f"save a figure, in the format of the suffix (default: {default})",
    )
    group.add_argument("--overwrite", action="store_true", help="replace files that exist")


def add_common_options(parser: argparse.ArgumentParser, output_formats: str) -> None:
    """Add the light curve, how to read and transform it, and where the results go."""
    parser.add_argument("file", type=Path, metavar="FILE", help="a light curve or an event file")

    add = parser.add_argument_group("the spectrum").add_argument
    add(
        "--segment-size",
        type=seconds,
        metavar="S",
        help="seconds a periodogram (default: chosen from the data)",
    )
    add(
        "--freq-range",
        type=number,
        nargs=2,
        action=_Band,
        metavar=("LOW", "HIGH"),
        help="the band in Hz, both ends included",
    )
    add(
        "--norm",
        type=str.lower,
        choices=("leahy", "frac", "abs", "none"),
        default="leahy",
        help="the normalisation of the powers (default: leahy)",
    )

    add = parser.add_argument_group("the file").add_argument
    add(
        "--dt",
        type=seconds,
        metavar="S",
        help="seconds a bin, for events or counts without times; 2^-11 and 1/2048 are understood",
    )
    add(
        "--max-gap",
        type=number,
        default=0.0,
        metavar="S",
        help="interpolate across gaps of up to so many seconds (default: 0)",
    )
    add("--column", metavar="NAME", help="the name or number of the column or band to read")
    add("--kind", choices=("counts", "rate"), help="what that column holds")
    add("--time-unit", metavar="UNIT", help="the unit of the file's times, such as s or d")
    add("--max-bins", type=whole_number(1), metavar="N", help="raise the limit on the time bins")

    results = parser.add_argument_group("results")
    results.add_argument("--json", action="store_true", help="print JSON in place of text")
    results.add_argument("--output", type=Path, metavar="FILE", help=f"save {output_formats}")
    add_figure_options(results)
