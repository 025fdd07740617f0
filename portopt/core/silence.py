"""Ignoring warnings within a block."""

import contextlib
import threading
import warnings
from collections.abc import Iterator

# `catch_warnings` swaps the filters of the whole process. Overlapping threads would corrupt them.
_ONE_THREAD_AT_A_TIME = threading.RLock()


@contextlib.contextmanager
def silenced(category: type[Warning] = Warning, message: str = "") -> Iterator[None]:
    """Ignore the warnings of a category whose text starts with the pattern `message`."""
    with _ONE_THREAD_AT_A_TIME, warnings.catch_warnings():
        warnings.filterwarnings("ignore", message, category)
        yield
