"""Where tasks run: in this process, on local cores, or on a Dask cluster.

A task carries all that it needs and returns all that it makes, so no disk is shared. BLAS runs on one
thread in each, so that parallel runs do not oversubscribe the cores, and agree with serial ones.
"""

import concurrent.futures
import contextlib
import functools
import gc
import importlib
import logging
import os
import signal
import threading
import time
import uuid
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import portopt
from portopt.core.memo import Memory, remembering
from portopt.core.threads import single_threaded
from portopt.errors import ConfigError, SolverError

Task = Callable[[], Any]
Receiver = Callable[[Any], None]
Ready = tuple[Receiver, Task] | None

_log = logging.getLogger(__name__)
_CONNECT_SECONDS = 30
_DESERTED_SECONDS = 60
_WATCH_SECONDS = 0.5
# On Windows, where a worker cannot see its parent go, it leaves after idling this long.
_IDLE_SECONDS = 60
_OBJECTS_PER_COLLECTION = 100_000
_ENVIRONMENT = {
    **dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1"),
    # Each decision frees large arrays that the next needs again. These tell glibc to keep that memory.
    "MALLOC_MMAP_MAX_": "0",
    "MALLOC_TRIM_THRESHOLD_": str(2**30),
    "LOKY_MAX_MEMORY_LEAK_SIZE": "1e12",  # or loky would take it for a leak, and restart the worker
}


@dataclass(frozen=True)
class Workers:
    """An executor that runs `count` tasks at once, or None for this process. `watch` is called while idle.

    If there is a `last` executor, it runs one of those tasks. It is started only when this process begins to
    wait, as it would slow the reading of the data. `close` stops local workers early.
    """

    executor: concurrent.futures.Executor | None = None
    count: int = 1
    watch: Callable[[], None] = lambda: None
    last: concurrent.futures.Executor | None = None
    close: Callable[[], None] = lambda: None

    @property
    def cores(self) -> int:
        """The cores that one task could reach. On a cluster, that is not known."""
        return self.count if self.last else 1

    def warm_up(self, task: Task) -> None:
        """Give a worker something to load while this process is busy."""
        if self.executor:
            with contextlib.suppress(concurrent.futures.BrokenExecutor):  # `run` reports it
                self.executor.submit(task)

    def run(self, tasks: Iterable[Ready], on_each: Callable[[], None]) -> None:
        """Hand each task's result to its receiver.

        `tasks` yields None while it waits for a running task, and when nothing is left.
        """
        next_task = functools.partial(next, iter(tasks), None)
        perform = functools.partial(_perform, version=_version(), job=uuid.uuid4())
        if self.executor is None:
            for receive, task in iter(next_task, None):
                receive(perform(task))
                on_each()
            return
        try:
            self._share(self.executor, next_task, perform, on_each)
        except concurrent.futures.BrokenExecutor as error:
            raise SolverError(
                "a worker process died, perhaps for lack of memory; run again, with fewer workers, to resume"
            ) from error

    def _share(
        self,
        executor: concurrent.futures.Executor,
        next_task: Callable[[], Ready],
        perform: Callable[[Task], Any],
        on_each: Callable[[], None],
    ) -> None:
        busy = {self.last.submit(_version): self.last} if self.last else {}
        free = [executor] * (self.count - len(busy))
        receivers: dict[concurrent.futures.Future[Any], Receiver] = {}
        while True:
            # No task is queued ahead, as it would hold up a more urgent one.
            while free and (ready := next_task()):
                future = free[-1].submit(perform, ready[1])
                busy[future], receivers[future] = free.pop(), ready[0]
            if not receivers:
                return
            done, _ = concurrent.futures.wait(busy, _WATCH_SECONDS, concurrent.futures.FIRST_COMPLETED)
            if not done:
                self.watch()
            for future in done:
                free.append(busy.pop(future))
                if receive := receivers.pop(future, None):
                    receive(future.result())
                    on_each()


def _perform(task: Task, version: str, job: uuid.UUID) -> Any:
    if _version() != version:  # a worker can join a cluster at any time
        raise _other_version("a worker", _version(), version)
    with single_threaded(), remembering(_memory_of(job, threading.get_ident())):
        return task()


@functools.lru_cache(maxsize=16)
def _memory_of(job: uuid.UUID, thread: int) -> Memory:
    """The results that one thread remembers from its earlier tasks of this job."""
    return {}


def open_workers(count: int | None, scheduler: str | None) -> contextlib.AbstractContextManager[Workers]:
    """The cluster at `scheduler` if there is one, else `count` local processes (by default, one per core)."""
    if count is not None and count < 1:
        raise ConfigError(f"should be at least 1, got {count}", ("workers",))
    return _local(count) if scheduler is None else _cluster(scheduler)


@contextlib.contextmanager
def _local(count: int | None) -> Iterator[Workers]:
    import joblib

    count = joblib.effective_n_jobs(count or -1)
    if count == 1:
        yield Workers()
        return
    with contextlib.ExitStack() as stack:
        first, last = (stack.enter_context(_processes(each)) for each in (count - 1, 1))
        first.submit(_version)  # The first task starts the workers, which then load while the data is read.
        yield Workers(first, count, last=last, close=stack.close)


@contextlib.contextmanager
def _processes(count: int) -> Iterator[concurrent.futures.Executor]:
    # Unlike multiprocessing, loky does not import the caller's script again, so that needs no main guard.
    import loky

    pool = loky.ProcessPoolExecutor(
        count, initializer=_start_worker, initargs=(os.getpid(),), timeout=_IDLE_SECONDS, env=_ENVIRONMENT
    )
    try:
        yield pool
    finally:
        pool.shutdown(kill_workers=True)


def _start_worker(parent: int) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # On Ctrl-C the parent stops the workers.
    _leave_with_parent(parent)
    gc.set_threshold(_OBJECTS_PER_COLLECTION)
    importlib.import_module("portopt.backtesting.walk")


def _leave_with_parent(parent: int) -> None:
    """Exit when the parent process dies. An orphan would keep its memory and the parent's stdout."""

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
            count = sum(client.nthreads().values())
            yield Workers(
                client.get_executor(pure=False), max(count, 1), _ClusterWatch(client, address).check
            )
        except (distributed.KilledWorker, concurrent.futures.CancelledError) as error:
            raise SolverError(
                f"the Dask cluster lost a task for good ({error}); run again to resume"
            ) from error


class _ClusterWatch:
    """Watches a cluster for the loss of its last worker, after which Dask would wait for ever."""

    def __init__(self, client: Any, address: str) -> None:
        self._client, self._address = client, address
        self._deadline: float | None = None

    def check(self) -> None:
        try:
            workers = self._client.nthreads()
        except (OSError, RuntimeError) as error:
            raise SolverError(f"lost the Dask scheduler at {self._address}; run again to resume") from error
        if workers:
            self._deadline = None
        elif self._deadline is None:
            self._deadline = time.monotonic() + _DESERTED_SECONDS
            _log.warning("The Dask cluster has no workers left; waiting %g s for one.", _DESERTED_SECONDS)
        elif time.monotonic() > self._deadline:
            raise SolverError(
                f"the Dask cluster at {self._address} has had no workers for {_DESERTED_SECONDS:g} s; "
                "start some, and run again to resume"
            )


def _require_same_version(client: Any, address: str) -> None:
    try:
        client.wait_for_workers(1, timeout=_CONNECT_SECONDS)
    except TimeoutError:
        raise ConfigError(f"the Dask scheduler at {address} has no workers; start some") from None
    for worker, found in client.run(_version, on_error="return").items():
        if found != portopt.__version__ and not isinstance(found, OSError):  # OSError: it has died
            known = found if isinstance(found, str) else "none"
            raise _other_version(f"the Dask worker at {worker}", known, portopt.__version__)


def _other_version(worker: str, found: str, expected: str) -> ConfigError:
    return ConfigError(
        f"{worker} has portopt {found} and this program {expected}; "
        "install the same version on the scheduler and on every worker"
    )


def _version() -> str:
    return portopt.__version__
