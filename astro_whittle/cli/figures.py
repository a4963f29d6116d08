"""Where a subcommand's figure goes. No file is replaced unless the user asks."""

from __future__ import annotations

import argparse
import io
from dataclasses import dataclass
from itertools import count
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def add_plot_options(parser: argparse.ArgumentParser, default_stem: str) -> None:
    """Add the options that `PlotFile.from_options` reads."""
    parser.add_argument(
        "--plot",
        type=Path,
        metavar="FILE",
        help=f"where to save the figure; the suffix sets the format (default: {default_stem}.png, "
        "with a number added if that exists)",
    )
    parser.add_argument("--overwrite", action="store_true", help="replace the figure if it exists")
    parser.set_defaults(plot_stem=default_stem)


@dataclass(frozen=True)
class PlotFile:
    """The file for a figure, checked before the work that the figure shows."""

    path: Path
    overwrite: bool

    @classmethod
    def from_options(cls, args: argparse.Namespace) -> PlotFile:
        """Choose and check the file, and have matplotlib draw without a display."""
        import matplotlib
        from matplotlib.backend_bases import FigureCanvasBase

        matplotlib.use("agg")
        path = args.plot
        if path is None:
            names = (Path(f"{args.plot_stem}{f'-{n}' if n > 1 else ''}.png") for n in count(1))
            path = next(name for name in names if args.overwrite or not name.exists())

        if path.is_dir():
            raise ValueError(f"{path} is a folder; give --plot a file, such as {path / 'fit.png'}")
        if not path.parent.is_dir():
            raise ValueError(f"there is no folder {path.parent}; make it, or change --plot")
        # pgf needs a LaTeX installation.
        formats = sorted(FigureCanvasBase.get_supported_filetypes().keys() - {"pgf"})
        if path.suffix[1:].lower() not in formats:
            raise ValueError(f"{path} needs a suffix that names a format: {', '.join(formats)}")
        if path.exists() and not args.overwrite:
            raise ValueError(f"{path} exists; add --overwrite, or give --plot another name")
        return cls(path, args.overwrite)

    def save(self, figure: Figure) -> None:
        """Write the figure, close it, and say where it went."""
        import matplotlib.pyplot as plt

        # Drawn first, so that a failure leaves no half-written file.
        image = io.BytesIO()
        figure.savefig(image, format=self.path.suffix[1:].lower(), dpi=150)
        plt.close(figure)
        with self.path.open("wb" if self.overwrite else "xb") as file:
            file.write(image.getvalue())
        print(f"Saved the figure to {self.path}")
