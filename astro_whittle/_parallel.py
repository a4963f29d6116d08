"""The one way in which long work is spread over threads or an executor."""

import multiprocessing
import os
import pickle
import sys
import threading
import warnings
from collections import Counter, deque
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from contextlib import AbstractContextManager, ExitStack, closing, contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass, field
from functools import lru_cache
from traceback import walk_stack
from typing import Any, TypeVar
from uuid import UUID, uuid4

import numpy as np
from threadpoolctl import ThreadpoolController

Result = TypeVar("Result")
#: How often each (text, category, file, line, module) was warned of.
Heard = Counter[tuple[str, type[Warning], str, int, str]]
#: Futures, submitted as they are asked for, each with the most that may then be pending.
Submitted = Iterator[tuple[Future, int]]

_VALUES_A_CHUNK = 2**19  # 4 MB of powers
_FEWEST_PENDING, _MOST_PENDING, _BYTES_PENDING = 8, 1024, 2**29
_LARGE_GRAPH = "distributed.admin.large-graph-warning-threshold"
_IMPORT = uuid4()  # Process ids repeat between machines.
_heard: ContextVar[Heard] = ContextVar("heard")


def chunk_slices(n_rows: int, row_size: int, most: int = 256) -> list[slice]:
    """Split rows by their size alone, so that no number depends on how the work is run."""
    step = max(1, min(most, _VALUES_A_CHUNK // row_size))
    return [slice(start, min(start + step, n_rows)) for start in range(0, n_rows, step)]


def _cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def _default_workers() -> int:
    """All cores; but one in a worker of a pool or cluster, whose siblings have the others."""
    if multiprocessing.parent_process() is not None:
        return 1
    with suppress(KeyError, ValueError):
        sys.modules["distributed"].get_worker()
        return 1
    return _cores()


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
            workers = min(self.workers or _default_workers(), len(chunks))
            tasks = map(prepare, chunks)
            done: Iterable[Result]
            submitted: Submitted
            if self.executor is None or isinstance(self.executor, ThreadPoolExecutor):
                stack.enter_context(_one_blas_thread())
                done = map(function, tasks)
                if self.executor is not None or workers > 1:
                    threads = self.executor or stack.enter_context(ThreadPoolExecutor(workers))
                    most = 4 * (_cores() if self.executor else workers)
                    limited = _one_blas_thread()(function)
                    submitted = ((threads.submit(limited, task), most) for task in tasks)
                    done = stack.enter_context(closing(_in_order(submitted, Future.result)))
            else:
                submitted = _shipped(self.executor, _pickled(function), tasks)
                done = stack.enter_context(closing(_in_order(submitted, _received)))
            for chunk, result in zip(chunks, done, strict=True):
                results.append(result)
                if bar is not None:
                    bar.update(chunk.stop - chunk.start)
        return results


def _in_order(submitted: Submitted, outcome: Callable[[Future], Any]) -> Generator[Any, None, None]:
    """Yield the outcome of each future. An interruption or an error cancels those pending."""
    pending: deque[Future] = deque()
    try:
        for future, most in submitted:
            pending.append(future)
            while len(pending) >= most:
                yield outcome(pending[0])
                pending.popleft()
        while pending:
            yield outcome(pending[0])
            pending.popleft()
    finally:
        for future in pending:
            future.cancel()


class _Shared:
    """A setting of the whole process, which stands for as long as any thread holds it."""

    def __init__(self, setting: Callable[[], AbstractContextManager[Any]]) -> None:
        self._setting, self._holders = setting, 0
        self._lock, self._stack = threading.Lock(), ExitStack()

    @contextmanager
    def held(self) -> Iterator[None]:
        with self._lock:
            if not self._holders:
                self._stack.enter_context(self._setting())
            self._holders += 1
        try:
            yield
        finally:
            with self._lock:
                self._holders -= 1
                if not self._holders:
                    self._stack.close()


@lru_cache(maxsize=1)
def _libraries(n_modules: int) -> ThreadpoolController:
    """The search takes longer than a small batch, so it is repeated only after an import."""
    return ThreadpoolController()


def _limit_blas() -> Any:
    return _libraries(len(sys.modules)).limit(limits=1, user_api="blas")


@contextmanager
def _limit_blas_from_no_thread() -> Iterator[None]:
    """While the thread that set a limit lives, threadpoolctl lets no other lift it."""
    with ThreadPoolExecutor(1) as passing:
        limit = passing.submit(_limit_blas).result()
    try:
        yield
    finally:
        with ThreadPoolExecutor(1) as passing:
            passing.submit(limit.restore_original_limits).result()


_blas_of_the_process = _Shared(_limit_blas_from_no_thread)


@contextmanager
def _one_blas_thread() -> Iterator[None]:
    """Chunks fill the cores already, and BLAS rounds a long sum differently on more threads.

    Some libraries have one limit for the process, and some have one for each thread.
    """
    with _blas_of_the_process.held(), _limit_blas():
        yield


@dataclass(frozen=True, eq=False, repr=False)
class _Parcel:
    """A chunk of work for another process. Dask neither hashes nor searches what is inside."""

    function: bytes
    task: bytes
    sender: tuple[UUID, int]
    key: str = field(default_factory=lambda: uuid4().hex)

    def __dask_tokenize__(self) -> str:
        # Were equal work to share a key, cancelling one call would cancel another.
        return self.key


def _pickled(function: Callable[[Any], Any]) -> bytes:
    try:
        from cloudpickle import dumps
    except ImportError:
        from pickle import dumps
    try:
        return dumps(function, pickle.HIGHEST_PROTOCOL)
    except (pickle.PicklingError, AttributeError, TypeError) as error:
        raise TypeError(
            f"The model, a tie or a prior cannot be sent to the executor: {error}. Use Tie and "
            "functions from a module that the workers can import, or leave out executor."
        ) from error


def _shipped(executor: Executor, function: bytes, tasks: Iterator[Any]) -> Submitted:
    for task in tasks:
        parcel = _Parcel(function, pickle.dumps(task, pickle.HIGHEST_PROTOCOL), _this_process())
        size = len(parcel.function) + len(parcel.task)
        with ExitStack() as stack:
            if "distributed" in sys.modules:
                # One long spectrum cannot be split, as Dask's warning would advise.
                stack.enter_context(sys.modules["dask"].config.set({_LARGE_GRAPH: 2**62}))
            future = executor.submit(whittle_chunk, parcel)
        yield future, min(max(_BYTES_PENDING // size, _FEWEST_PENDING), _MOST_PENDING)


def _this_process() -> tuple[UUID, int]:
    return _IMPORT, os.getpid()


def whittle_chunk(parcel: _Parcel) -> tuple[Any, Heard]:
    """Do a parcel's work, and note its warnings. Dask's dashboard shows this function's name."""
    function, task = pickle.loads(parcel.function), pickle.loads(parcel.task)
    heard: Heard = Counter()
    with ExitStack() as stack:
        stack.enter_context(_one_blas_thread())
        if parcel.sender != _this_process():
            stack.enter_context(_listening.held())
            stack.callback(_heard.reset, _heard.set(heard))
        try:
            return function(task), heard
        except Exception as error:
            vars(error)["_heard"] = heard
            raise


@contextmanager
def _noting_warnings() -> Iterator[None]:
    """Note each warning for the task of its thread, as ``catch_warnings`` alone cannot."""
    show = warnings.showwarning

    def note(message: Any, category: Any, filename: str, lineno: int, *rest: Any) -> None:
        if (heard := _heard.get(None)) is None:
            show(message, category, filename, lineno, *rest)
            return
        frames = (f for f, _ in walk_stack(sys._getframe()) if f.f_code.co_filename == filename)
        module = next((frame.f_globals.get("__name__", filename) for frame in frames), filename)
        heard[str(message), category, filename, lineno, module] += 1

    with warnings.catch_warnings(action="always"):
        warnings.showwarning = note  # type: ignore[assignment]
        yield


_listening = _Shared(_noting_warnings)


def _received(future: Future) -> Any:
    """The result of a parcel, after its warnings have met the user's own filters."""
    if (error := future.exception()) is not None:
        _repeat(vars(error).pop("_heard", Counter()))
    result, heard = future.result()
    _repeat(heard)
    return result


def _repeat(heard: Heard) -> None:
    for warning in heard.elements():
        namespace = getattr(sys.modules.get(warning[-1]), "__dict__", globals())
        warnings.warn_explicit(*warning, namespace.setdefault("__warningregistry__", {}))
