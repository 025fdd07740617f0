"""The one way in which portopt compiles a function. Importing this module loads numba."""

from collections.abc import Callable
from typing import Any, TypeVar

import numba

Function = TypeVar("Function", bound=Callable[..., Any])


def compiled(function: Function) -> Function:
    """Compile on first use. The code releases the GIL and divides by zero as NumPy does.

    It is cached beside the source, or else in the user's cache folder. Where neither can be written, each
    process compiles afresh.
    """
    options = {"nogil": True, "error_model": "numpy"}
    try:
        return numba.njit(cache=True, **options)(function)
    except RuntimeError:
        return numba.njit(**options)(function)
