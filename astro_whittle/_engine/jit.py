"""How this package compiles: cached on disk, without the GIL, with IEEE infinities."""

import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
from numba.extending import register_jitable

# No reference is counted unless a function makes an array: that halves the generated code.
_SCALAR = {"error_model": "numpy", "no_cfunc_wrapper": True, "no_rewrites": True, "_nrt": False}
# Reassociation lets sums vectorise. NaN and infinity keep their meaning: they reject a step.
_VECTOR = _SCALAR | {"fastmath": {"reassoc", "contract", "nsz"}}

# numba checks only the file of the function that it loads, not those of the functions called.
_SOURCES = hashlib.sha256(
    b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py")))
).hexdigest()[:8]


def _cached(function: Callable[..., Any], options: dict[str, Any]) -> Callable[..., Any]:
    function.__qualname__ += f"_{_SOURCES}"
    try:
        return numba.njit(cache=True, nogil=True, **options)(function)
    except RuntimeError:  # No folder is writable, so each process compiles for itself.
        return numba.njit(nogil=True, **options)(function)


def compiled(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile a function that Python calls, and that makes no array."""
    return _cached(function, _VECTOR)


def allocating(function: Callable[..., Any]) -> Callable[..., Any]:
    """As `compiled`, for a function that makes arrays."""
    return _cached(function, _VECTOR | {"_nrt": True})


def inner(function: Callable[..., Any]) -> Callable[..., Any]:
    """Let compiled code call a function, which stays plain Python for other callers."""
    return register_jitable(**_SCALAR, fastmath=False)(function)


def vectorised(function: Callable[..., Any]) -> Callable[..., Any]:
    """As `inner`, for a loop over bins or the body of one.

    Unless it is inlined, a process that compiles it and one that loads it from the cache call
    different copies, which round differently.
    """
    return register_jitable(**_VECTOR, forceinline=True)(function)


def pasted(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile a function only as part of its caller.

    numba optimises a function again for each caller above it, so shallow calls compile faster.
    """
    return numba.njit(inline="always", **_SCALAR)(function)
