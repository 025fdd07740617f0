"""The decorators that compile portopt's kernels. Importing this module loads numba.

numba checks a cached kernel against the kernel's own file only. An installation writes every file anew,
but after editing a subroutine or renaming an argument's class, delete the kernels' ``__pycache__`` folders.
"""

from collections.abc import Callable
from typing import Any, TypeVar

import numba
from numba.extending import register_jitable

Function = TypeVar("Function", bound=Callable[..., Any])

# Division by zero gives an infinity, as in NumPy. Without the check, loops can be vectorised.
_OPTIONS = {"error_model": "numpy"}


def compiled(function: Function) -> Function:
    """Compile a kernel that Python calls, on first use. It releases the GIL, and is cached on disk."""
    try:
        return numba.njit(cache=True, nogil=True, **_OPTIONS)(function)
    except RuntimeError:  # No cache folder can be written, so each process compiles for itself.
        return numba.njit(nogil=True, **_OPTIONS)(function)


def subroutine(function: Function) -> Function:
    """Let kernels call a function. Python still calls it as it is written."""
    return register_jitable(**_OPTIONS)(function)


def inlined(function: Function) -> Function:
    """A `subroutine` that is copied into its callers, so that their loops can be vectorised."""
    return register_jitable(forceinline=True, **_OPTIONS)(function)


def merged(function: Function) -> Function:
    """A step of one kernel, which is compiled as part of it.

    numba optimises a subroutine again in every caller above it, so each level of calls adds compile time.
    """
    return numba.njit(inline="always", **_OPTIONS)(function)
