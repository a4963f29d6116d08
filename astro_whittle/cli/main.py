"""The entry point: parse the arguments and run one subcommand.

A subcommand is a module with ``add_parser(subparsers)``, which sets ``run``. It imports the
science inside ``run``, so that ``--help`` and a mistyped option answer at once.
"""

import argparse
import sys
from collections.abc import Sequence

from .._version import __version__
from . import demo

_SUBCOMMANDS = (demo,)
_INTERRUPTED = 130


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command with ``argv`` (by default the process's) and return its exit status."""
    parser = argparse.ArgumentParser(
        prog="astro-whittle", description="Maximum-likelihood fitting of power spectra."
    )
    parser.add_argument("--version", action="version", version=f"%(prog)s {__version__}")
    subparsers = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for subcommand in _SUBCOMMANDS:
        subcommand.add_parser(subparsers)
    try:
        args = parser.parse_args(argv)
    except SystemExit as stop:
        return int(stop.code or 0)

    # Results hold signs such as ±, which a redirected stream's encoding may lack.
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        return args.run(args)
    except (OSError, ValueError) as error:
        print(f"{parser.prog}: error: {error}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        return _INTERRUPTED
