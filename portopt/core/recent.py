"""`Recent`: a small least-recently-used cache. Unlike `functools.lru_cache`, it can be pickled."""

from collections.abc import Callable, Hashable
from typing import Any, Generic, TypeVar

Value = TypeVar("Value")


class Recent(Generic[Value]):
    """The values of the last `size` keys. Threads may share it. Pickling drops the values."""

    def __init__(self, size: int = 1) -> None:
        self._size = size
        self._values: dict[Hashable, Value] = {}

    def get(self, key: Hashable, make: Callable[[], Value]) -> Value:
        """The value of `key`, from `make` if it is not remembered."""
        known = self._values
        value = known[key] if key in known else make()
        others = [entry for entry in self._values.items() if entry[0] != key]
        self._values = dict([*others, (key, value)][-self._size :])
        return value

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self._size,)
