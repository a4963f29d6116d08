"""What the command prints: text or JSON on standard output, all else on standard error."""

import argparse
import json
import math
import re
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import reduce
from pathlib import Path
from typing import Any

PROGRAM = "astro-whittle"

# The library's messages name Python arguments. A plain word counts as one only before "=".
_ARGUMENT = re.compile(
    r"\b(?:(?P<set>dt|column|kind|norm|time_unit|max_gap|max_bins)="
    r"|(?P<named>freq_range|segment_size|time_unit|max_gap|max_bins|n_sims)\b)"
)
_PHRASES = (
    ("overwrite=True", "--overwrite"),
    ("as BendingPowerLaw has", "with --model const+bending"),
    ("Correct for leakage, and give the model a bend", "Try --leakage --model const+bending"),
    ("Bound or fix its fwhm.", "Bound or fix its fwhm in Python, or change --model."),
    ("and rebin the light curve afterwards", "and set the top of the band with --freq-range"),
)


def say(args: argparse.Namespace, text: object = "") -> None:
    """Print for a reader, unless standard output is kept for JSON."""
    if not getattr(args, "json", False):
        print(_with_flags(args, str(text)), flush=True)


def complain(args: argparse.Namespace, level: str, message: object) -> None:
    print(f"{PROGRAM}: {level}: {_with_flags(args, str(message))}", file=sys.stderr)


def _with_flags(args: argparse.Namespace, message: str) -> str:
    def flag(match: re.Match[str]) -> str:
        name = "--" + (match["set"] or match["named"]).replace("_", "-")
        takes_value = match["set"] and re.match(r"""[\w'"]""", match.string[match.end() :])
        return f"{name} " if takes_value else name

    paths = [re.escape(str(value)) for value in vars(args).values() if isinstance(value, Path)]
    pieces = re.split(f"({'|'.join(paths)})", message) if paths else [message]
    pieces[::2] = [
        _ARGUMENT.sub(flag, reduce(lambda text, pair: text.replace(*pair), _PHRASES, piece))
        for piece in pieces[::2]
    ]
    return "".join(pieces)


@contextmanager
def plain_warnings(args: argparse.Namespace) -> Iterator[None]:
    """Show each warning as one line, without its place in the source."""
    # Importing astropy installs its own display, so that comes first.
    from astropy.utils.exceptions import AstropyUserWarning

    with warnings.catch_warnings():
        warnings.simplefilter("once", AstropyUserWarning)
        warnings.showwarning = lambda message, *_, **__: complain(args, "warning", message)
        yield


def print_json(args: argparse.Namespace, content: dict[str, Any]) -> None:
    if args.json:
        print(json.dumps(_strict(content), indent=2, allow_nan=False))


def _strict(value: Any) -> Any:
    """``value`` in plain types. JSON has no NaN or infinity, so they become null."""
    value = value.tolist() if hasattr(value, "tolist") else value
    if isinstance(value, dict):
        return {key: _strict(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_strict(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
