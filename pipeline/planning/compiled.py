"""Compiling the solver's loops with numba.

Numba notices a change only in the file that holds a kernel, so a kernel calls no kernel of another
file: a stale cache would keep the old callee.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])


def _compile(function: Function, **options: Any) -> Function:
    options.update(error_model="numpy", nogil=True, no_cfunc_wrapper=True)
    try:
        # Where the package's folder is read-only, numba uses the user's cache folder.
        return cast(Function, numba.njit(cache=True, **options)(function))
    except RuntimeError:  # neither can be written, so each process compiles for itself
        return cast(Function, numba.njit(**options)(function))


def kernel(function: Function) -> Function:
    """Compile on first use, with IEEE arithmetic: a division by zero gives infinity."""
    return _compile(function)


def vector_kernel(function: Function) -> Function:
    """A kernel for finite numbers, whose sums and maxima may be reordered to use SIMD."""
    return _compile(function, fastmath=True)
