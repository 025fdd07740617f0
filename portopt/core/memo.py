"""Results of pure functions, remembered for the length of one job.

When an asset joins a backtest, the model is fitted again, yet most of its parts see the same rows as before.
Outside `remembering`, nothing is stored.
"""

import contextlib
import functools
from collections.abc import Callable, Hashable, Iterator
from contextvars import ContextVar
from typing import Any, TypeVar, cast

import numpy as np

Function = TypeVar("Function", bound=Callable[..., Any])
Memory = dict[Hashable, dict[Hashable, Any]]

_memory: ContextVar[Memory | None] = ContextVar("memory", default=None)


@contextlib.contextmanager
def remembering(memory: Memory) -> Iterator[None]:
    """Let the `remembered` functions that this thread calls keep their results in `memory`."""
    token = _memory.set(memory)
    try:
        yield
    finally:
        _memory.reset(token)


def remembered(most: int) -> Callable[[Function], Function]:
    """Keep the last `most` results of a function of arrays and hashable values. No caller may alter one."""

    def decorate(function: Function) -> Function:
        @functools.wraps(function)
        def recall(*arguments: Any) -> Any:
            memory = _memory.get()
            if memory is None:
                return function(*arguments)
            results, key = memory.setdefault(function, {}), tuple(map(_identity, arguments))
            result = results[key] = results.pop(key) if key in results else function(*arguments)
            if len(results) > most:
                del results[next(iter(results))]
            return result

        return cast(Function, recall)

    return decorate


def _identity(argument: Any) -> Hashable:
    if not isinstance(argument, np.ndarray):
        return cast(Hashable, argument)
    # Sums depend on the memory order in the last bit, so the strides count too.
    return argument.dtype, argument.shape, argument.strides, hash(argument.tobytes("A"))
