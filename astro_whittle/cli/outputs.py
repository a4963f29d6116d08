"""The files that a subcommand writes. Each is checked before the work that goes into it."""

from __future__ import annotations

import argparse
from collections.abc import Collection
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..io.atomic import atomic_write, check_target
from .console import say

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from ..fitting.result import FitResult

_WHOLE_RESULT = "asdf"
_TABLE_FORMATS = {"ecsv": "ascii.ecsv", "csv": "ascii.csv", "fits": "fits", "tex": "ascii.latex"}


def _suffix(path: Path) -> str:
    return path.suffix[1:].lower()


def _check(args: argparse.Namespace, path: Path, suffixes: Collection[str]) -> None:
    target = check_target(path, args.overwrite)
    if _suffix(path) not in suffixes:
        raise ValueError(f"{path} needs a suffix that names a format: {', '.join(suffixes)}")
    if "file" in args and target == args.file.expanduser().resolve():
        raise ValueError(f"{path} is the light curve itself. Choose another name.")


def check_plot(args: argparse.Namespace) -> None:
    """Check ``--plot``, and have matplotlib draw without a display."""
    if args.plot is not None:
        import matplotlib
        from matplotlib.backend_bases import FigureCanvasBase

        matplotlib.use("agg")
        # pgf needs a LaTeX installation.
        _check(args, args.plot, sorted(FigureCanvasBase.get_supported_filetypes().keys() - {"pgf"}))


def check_output(args: argparse.Namespace, of_a_fit: bool) -> None:
    if args.output is not None:
        _check(args, args.output, [*_TABLE_FORMATS, *[_WHOLE_RESULT] * of_a_fit])
        if _suffix(args.output) == _WHOLE_RESULT:
            from ..io.saved.files import require_asdf

            require_asdf()


def save_figure(args: argparse.Namespace, figure: Figure) -> None:
    import matplotlib.pyplot as plt

    with atomic_write(args.plot, args.overwrite) as draft:
        figure.savefig(draft, format=_suffix(args.plot), dpi=150)
    plt.close(figure)
    say(args, f"Saved the figure to {args.plot}")


def save_table(args: argparse.Namespace, table: Any, meta: dict[str, Any]) -> None:
    table = table.copy(copy_data=False)
    table.meta = table.meta | meta
    table.write(args.output, format=_TABLE_FORMATS[_suffix(args.output)], overwrite=args.overwrite)
    say(args, f"Saved the table to {args.output}")


def save_fit(args: argparse.Namespace, result: FitResult, meta: dict[str, Any]) -> None:
    if _suffix(args.output) != _WHOLE_RESULT:
        save_table(args, result.table(), meta)
        return
    replace(result, meta=result.meta | meta).write(args.output, overwrite=args.overwrite)
    say(args, f"Saved the result to {args.output}")
