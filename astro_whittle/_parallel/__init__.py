"""The one way in which long work is spread over threads or an executor."""

from .runner import Runner, chunk_slices

__all__ = ["Runner", "chunk_slices"]
