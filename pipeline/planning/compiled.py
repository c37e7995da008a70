"""Compiling the solver's loops with numba, in IEEE arithmetic: a division by zero gives infinity."""

import inspect
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.extending import is_jitted

Function = TypeVar("Function", bound=Callable[..., Any])


def _compile(function: Function, **options: Any) -> Function:
    options.update(error_model="numpy", nogil=True, no_cfunc_wrapper=True)
    return cast(Function, numba.njit(**options)(function))


def kernel(function: Function) -> Function:
    """A loop that Python calls. It is compiled on first use, and cached."""
    # Numba checks a cache against the kernel's own file alone, so the name stands for those it imports.
    callees = {inspect.getfile(value.py_func) for value in function.__globals__.values() if is_jitted(value)}
    if files := sorted(callees - {inspect.getfile(function)}):
        function.__qualname__ += f"_{zlib.crc32(b''.join(Path(file).read_bytes() for file in files)):08x}"
    try:
        # Where the package's folder is read-only, numba uses the user's cache folder.
        return _compile(function, cache=True)
    except RuntimeError:  # neither can be written, so each process compiles for itself
        return _compile(function)


def inner_kernel(function: Function) -> Function:
    """A loop that only kernels may call. With no entry from Python, it compiles much faster."""
    return _compile(function, no_cpython_wrapper=True, fastmath={"contract"})


def vector_kernel(function: Function) -> Function:
    """An inner kernel for finite numbers, whose sums and maxima may be reordered to use SIMD."""
    return _compile(function, no_cpython_wrapper=True, fastmath=True)
