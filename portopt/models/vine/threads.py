"""Sharing work among threads. The work is cut up the same way however many there are."""

import contextlib
import numbers
import os
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any

from portopt.errors import ConfigError

Mapper = Callable[..., Iterator[Any]]


def require_whole(value: Any, least: int, name: str) -> None:
    """Raise `ConfigError` unless `value` is a whole number of at least `least`."""
    if not isinstance(value, numbers.Integral) or int(value) < least:
        raise ConfigError(f"should be a whole number of at least {least}, got {value!r}", (name,))


@contextlib.contextmanager
def thread_map(threads: int | None) -> Iterator[Mapper]:
    """A `map` that runs on some threads, by default one for each core that the process may use."""
    if threads is None:
        threads = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    require_whole(threads, 1, "threads")
    if threads == 1:
        yield map
    else:
        with ThreadPoolExecutor(threads) as pool:
            yield pool.map
