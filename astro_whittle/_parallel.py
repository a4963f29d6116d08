"""The one way in which long work is spread over threads or an executor."""

import os
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from contextlib import ExitStack, closing
from dataclasses import dataclass
from itertools import islice
from typing import Any, TypeVar

import numpy as np

Result = TypeVar("Result")

_VALUES_A_CHUNK = 2**19  # 4 MB of powers
_PENDING_ON_EXECUTOR = 1024


def chunk_slices(n_rows: int, row_size: int, most: int = 256) -> list[slice]:
    """Split rows by their size alone, so that no number depends on how the work is run."""
    step = max(1, min(most, _VALUES_A_CHUNK // row_size))
    return [slice(start, min(start + step, n_rows)) for start in range(0, n_rows, step)]


def _available_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


@dataclass(frozen=True)
class Runner:
    """The ``workers``, ``executor`` and ``progress`` arguments of a long function."""

    workers: int | None = None
    executor: Executor | None = None
    progress: bool = False

    def __post_init__(self) -> None:
        if self.workers is not None and not (
            isinstance(self.workers, int | np.integer) and self.workers > 0
        ):
            raise ValueError(
                f"workers must be a positive integer, or None for all cores, not {self.workers!r}."
            )
        if self.executor is not None and not isinstance(self.executor, Executor):
            raise TypeError(
                "executor must be a concurrent.futures.Executor. For Dask, pass "
                "client.get_executor()."
            )

    def map(
        self,
        function: Callable[[Any], Result],
        chunks: list[slice],
        prepare: Callable[[slice], Any] = lambda chunk: chunk,
    ) -> list[Result]:
        """``function(prepare(chunk))`` for each chunk, in order. ``prepare`` runs here."""
        results = []
        with ExitStack() as stack:
            bar = None
            if self.progress:
                from tqdm.auto import tqdm

                bar = stack.enter_context(tqdm(total=chunks[-1].stop if chunks else 0))
            workers = min(self.workers or _available_cores(), len(chunks))
            tasks = map(prepare, chunks)
            done: Iterable[Result]
            if self.executor is None and workers <= 1:
                done = map(function, tasks)
            else:
                executor = self.executor or stack.enter_context(ThreadPoolExecutor(workers))
                pending = _PENDING_ON_EXECUTOR if self.executor else 4 * workers
                done = stack.enter_context(closing(_in_order(executor, function, tasks, pending)))
            for chunk, result in zip(chunks, done, strict=True):
                results.append(result)
                if bar is not None:
                    bar.update(chunk.stop - chunk.start)
        return results


def _in_order(
    executor: Executor, function: Callable[[Any], Result], tasks: Iterator[Any], most: int
) -> Any:
    """Yield results with at most ``most`` tasks pending. An interruption cancels those."""
    pending: list[Future[Result]] = []
    try:
        while True:
            for task in islice(tasks, most - len(pending)):
                pending.append(executor.submit(function, task))
            if not pending:
                return
            yield pending[0].result()
            del pending[0]
    finally:
        for future in pending:
            future.cancel()
