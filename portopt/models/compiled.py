"""The one way in which portopt compiles a function. Importing this module loads numba."""

import functools
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import numba
from numba.extending import register_jitable

Function = TypeVar("Function", bound=Callable[..., Any])


def compiled(function: Function) -> Function:
    """Compile on first use. The code releases the GIL and divides by zero as NumPy does.

    It is cached beside the source, or else in the user's cache folder. Where neither can be written, each
    process compiles afresh.
    """
    # numba notices a change to the function's own file only, and would keep stale code from its neighbours.
    function.__qualname__ += f"_{_checksum(Path(function.__code__.co_filename).parent):08x}"
    options = {"nogil": True, "error_model": "numpy"}
    try:
        return numba.njit(cache=True, **options)(function)
    except RuntimeError:
        return numba.njit(**options)(function)


def subroutine(function: Function) -> Function:
    """Make a function callable from compiled code, which takes less compiling than an entry point."""
    return register_jitable(error_model="numpy", no_cfunc_wrapper=True)(function)


def inlined(function: Function) -> Function:
    """A `subroutine` that is copied into its callers, so that their loops can be vectorised."""
    return register_jitable(error_model="numpy", no_cfunc_wrapper=True, forceinline=True)(function)


@functools.cache
def _checksum(folder: Path) -> int:
    return zlib.crc32(b"".join(source.read_bytes() for source in sorted(folder.glob("*.py"))))
