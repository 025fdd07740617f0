"""Where tasks run: in this process, on local cores, or on a Dask cluster.

A task carries all that it needs and returns all that it makes, so no disk is shared. Each runs on one
thread, which keeps parallel runs from oversubscribing the cores and makes them agree with serial ones.
"""

import concurrent.futures
import contextlib
import itertools
import os
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import portopt
from portopt.errors import ConfigError, SolverError

Task = Callable[[], Any]
Receiver = Callable[[Any], None]

_CONNECT_SECONDS = 30
_WATCH_SECONDS = 0.5
# On Windows, where a worker cannot see its parent go, it leaves after idling this long.
_IDLE_SECONDS = 60
_THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")


@dataclass(frozen=True)
class Workers:
    """An executor, or none for this process, and how many tasks it can run at once."""

    executor: concurrent.futures.Executor | None = None
    count: int = 1

    def run(self, tasks: Iterable[tuple[Receiver, Task]], on_each: Callable[[], None]) -> None:
        """Hand each task's result to its receiver. Tasks are drawn only a few ahead, to bound the memory."""
        for receive, result in self._results(iter(tasks)):
            receive(result)
            on_each()

    def _results(self, tasks: Iterator[tuple[Receiver, Task]]) -> Iterator[tuple[Receiver, Any]]:
        if self.executor is None:
            yield from ((receive, _single_threaded(task)) for receive, task in tasks)
            return
        running: dict[concurrent.futures.Future[Any], Receiver] = {}
        while True:
            for receive, task in itertools.islice(tasks, 3 * self.count - len(running)):
                running[self.executor.submit(_single_threaded, task)] = receive
            if not running:
                return
            done, _ = concurrent.futures.wait(running, return_when=concurrent.futures.FIRST_COMPLETED)
            yield from ((running.pop(future), future.result()) for future in done)


def _single_threaded(task: Task) -> Any:
    from threadpoolctl import threadpool_limits

    with threadpool_limits(1):
        return task()


def open_workers(count: int | None, scheduler: str | None) -> contextlib.AbstractContextManager[Workers]:
    """The cluster at `scheduler` if there is one, else `count` local processes (by default, one per core)."""
    if count is not None and count < 1:
        raise ConfigError(f"should be at least 1, got {count}", ("workers",))
    return _local(count) if scheduler is None else _cluster(scheduler)


@contextlib.contextmanager
def _local(count: int | None) -> Iterator[Workers]:
    # Unlike multiprocessing, loky does not import the caller's script again, so that needs no main guard.
    import loky

    count = count or loky.cpu_count()
    if count == 1:
        yield Workers()
        return
    pool = loky.ProcessPoolExecutor(
        count,
        initializer=_leave_with_parent,
        initargs=(os.getpid(),),
        timeout=_IDLE_SECONDS,
        env=dict.fromkeys(_THREAD_VARIABLES, "1"),
    )
    try:
        yield Workers(pool, count)
    except concurrent.futures.BrokenExecutor as error:
        raise SolverError(
            "a worker process died, perhaps for lack of memory; run again, with fewer workers, to resume"
        ) from error
    finally:
        pool.shutdown(kill_workers=True)


def _leave_with_parent(parent: int) -> None:
    """A worker whose parent was killed would stay, with its memory and the parent's stdout."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(_WATCH_SECONDS)
        os._exit(1)

    if os.name == "posix":
        threading.Thread(target=watch, daemon=True).start()


@contextlib.contextmanager
def _cluster(address: str) -> Iterator[Workers]:
    try:
        import distributed
    except ImportError:
        raise ConfigError("a scheduler needs the dask extra: pip install '.[dask]' in the checkout") from None
    try:
        client = distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise ConfigError(f"cannot reach a Dask scheduler at {address}: {error}") from None
    with client:
        _require_same_version(client, address)
        try:
            yield Workers(client.get_executor(pure=False), sum(client.nthreads().values()))
        except (distributed.KilledWorker, concurrent.futures.CancelledError) as error:
            raise SolverError(
                f"the Dask cluster lost a task for good ({error}); run again to resume"
            ) from error


def _require_same_version(client: Any, address: str) -> None:
    try:
        client.wait_for_workers(1, timeout=_CONNECT_SECONDS)
        found = client.submit(_version, pure=False).result()
    except TimeoutError:
        raise ConfigError(f"the Dask scheduler at {address} has no workers; start some") from None
    except (ImportError, RuntimeError):
        found = "none"
    if found != portopt.__version__:
        raise ConfigError(
            f"the Dask cluster has portopt {found} and this program {portopt.__version__}; "
            "install the same version on the scheduler and on every worker"
        )


def _version() -> str:
    return portopt.__version__
