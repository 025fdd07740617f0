"""Threads: running jobs on them, limiting those of BLAS, and interrupting native code."""

import contextlib
import functools
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
from typing import Any, TypeVar

from portopt.core.arguments import require_count

Job = TypeVar("Job")
Result = TypeVar("Result")

_STOP_SECONDS = 1.0
_WAKE_SECONDS = 0.1  # on Windows, Ctrl-C does not end a wait

_blas_lock = threading.Lock()
_blas_limits = contextlib.ExitStack()
_blas_users: list[None] = []


def thread_count(threads: int | None) -> int:
    """`threads`, or by default the number of cores that this process may use, within any quota."""
    if threads is None:
        import joblib

        return joblib.cpu_count()
    require_count(threads=threads)
    return int(threads)


def map_threads(function: Callable[[Job], Result], jobs: Sequence[Job], threads: int | None) -> list[Result]:
    """The result of each job, in order. Threads are faster because the compiled loops release the GIL."""
    workers = min(thread_count(threads), len(jobs))
    if workers <= 1:
        return [function(job) for job in jobs]
    with ThreadPoolExecutor(workers) as pool:
        return list(pool.map(function, jobs))


@contextlib.contextmanager
def single_threaded() -> Iterator[None]:
    """Limit BLAS to one thread. The limit is process-wide, so the last caller to leave lifts it."""
    with _blas_lock:
        _blas_limits.enter_context(_blas_libraries(len(sys.modules)).limit(limits=1))
        _blas_users.append(None)
    try:
        yield
    finally:
        with _blas_lock:
            _blas_users.pop()
            if not _blas_users:
                _blas_limits.close()


@functools.lru_cache(maxsize=1)
def _blas_libraries(modules_imported: int) -> Any:
    """The loaded BLAS libraries. The search is slow, so it is repeated only after an import."""
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas")


def interruptibly(work: Callable[[], Result], cancel: Callable[[], None] | None = None) -> Result:
    """Run native code on another thread, so that Ctrl-C still reaches this one.

    On Ctrl-C, `cancel` is called to stop the work. Without `cancel`, the work runs on in the background.
    """
    outcome: Future[Result] = Future()

    def run() -> None:
        try:
            outcome.set_result(work())
        except BaseException as error:
            outcome.set_exception(error)

    thread = threading.Thread(target=run, daemon=True)
    try:
        thread.start()
        while not wait([outcome], _WAKE_SECONDS).done:
            pass
    except BaseException:
        if cancel is not None:
            cancel()
            wait([outcome], _STOP_SECONDS)
        raise
    return outcome.result()
