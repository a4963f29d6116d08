"""Light curves in text files: one column of counts."""

import re

import numpy as np
from astropy.io import ascii

from .series import BinnedSeries, Request

_FORMATS = "Give an OGIP FITS light curve, or a text file with one column of counts."


def read_text(content: bytes, request: Request) -> BinnedSeries:
    """Read counts, one bin a line and under an optional header, as bins from time zero."""
    header, body = _split_header(_decode(content))
    if "rate" in header.lower():
        raise ValueError(f"the column {header!r} holds rates, not counts. {_FORMATS}")
    first_line = 2 if header else 1
    counts = _parse_column(body, first_line)

    is_count = np.isnan(counts) | (np.isfinite(counts) & (counts >= 0) & (counts == counts.round()))
    if not is_count.all():
        row = int(np.argmin(is_count))
        raise ValueError(
            f"line {first_line + row} holds {counts[row]:g}, which is not a photon count. "
            "Give whole counts a bin, with no correction or background subtraction."
        )
    if request.dt is None:
        raise ValueError("the file holds counts but no times. Pass dt=, the bin width in seconds.")
    return BinnedSeries(start=0.0, dt=request.dt, counts=counts)


def _decode(content: bytes) -> str:
    try:
        return content.decode("utf-8-sig").rstrip()
    except UnicodeDecodeError as error:
        raise ValueError(f"the file is neither FITS nor UTF-8 text. {_FORMATS}") from error


def _split_header(text: str) -> tuple[str, str]:
    first, _, rest = text.partition("\n")
    is_header = re.match(r"[\s#\"']*[^\W\d]", first) and not _is_number(first)
    return (first.strip(), rest) if is_header else ("", text)


def _parse_column(body: str, first_line: int) -> np.ndarray:
    if not body:
        raise ValueError(f"the file holds no data. {_FORMATS}")
    try:
        table = ascii.read(body + "\n", format="fast_no_header", delimiter=",", guess=False)
    except ValueError:
        # astropy's message names no line; the slow pass does.
        return _parse_lines(body, first_line)
    column = table.columns[0]
    # astropy skips blank lines and comments, which would shift every later bin in time.
    is_whole = len(table) == body.count("\n") + 1 and not table.has_masked_values
    if is_whole and len(table.columns) == 1 and column.dtype.kind in "if":
        return np.asarray(column, dtype=float)
    return _parse_lines(body, first_line)


def _parse_lines(body: str, first_line: int) -> np.ndarray:
    lines = body.split("\n")
    for number, line in enumerate(lines, first_line):
        if not _is_number(line):
            raise ValueError(
                f"line {number} holds {line.strip()[:40]!r}, not one number. "
                f"{_FORMATS} Write nan for a missing bin."
            )
    return np.array([float(line) for line in lines])


def _is_number(word: str) -> bool:
    try:
        float(word)
    except ValueError:
        return False
    return True
