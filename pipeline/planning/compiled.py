"""Compiling the solvers' loops with numba, in IEEE arithmetic: a division by zero gives infinity."""

import hashlib
from collections.abc import Callable, Iterator
from contextlib import suppress
from types import CodeType, ModuleType
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.extending import is_jitted

Function = TypeVar("Function", bound=Callable[..., Any])


def _compile(function: Callable[..., Any], **options: Any) -> Any:
    shared: dict[str, Any] = {"error_model": "numpy", "nogil": True, "no_cfunc_wrapper": True}
    return numba.njit(**shared, **options)(function)


def kernel(function: Function) -> Function:
    """A loop that Python calls. It is compiled on first use, and cached.

    Numba checks a cache against the kernel's own file alone. So the cache is named after all that goes
    into the machine code, and only on first use, when every name that the kernel uses has its value.
    """
    dispatcher = _compile(function)

    def compile_with_cache(signature: Any) -> Any:
        if vars(dispatcher).pop("compile", None):
            ingredients = "\n".join(_ingredients(dispatcher, (), set()))
            function.__qualname__ += "_" + hashlib.sha256(ingredients.encode()).hexdigest()[:16]
            # Where the package's folder is read-only, numba uses the user's cache folder. Where that
            # is too, each process compiles for itself.
            with suppress(RuntimeError):
                dispatcher.enable_caching()
        return dispatcher.compile(signature)

    dispatcher.compile = compile_with_cache
    return cast(Function, dispatcher)


def inner_kernel(function: Function) -> Function:
    """A loop that only kernels may call. With no entry from Python, it compiles much faster."""
    return cast(Function, _compile(function, no_cpython_wrapper=True, fastmath={"contract"}))


def vector_kernel(function: Function) -> Function:
    """An inner kernel for finite numbers, whose sums and maxima may be reordered to use SIMD."""
    return cast(Function, _compile(function, no_cpython_wrapper=True, fastmath=True))


def _ingredients(value: Any, names: tuple[str, ...], seen: set[object]) -> Iterator[str]:
    """All that numba would freeze of a value: code, options and constants, through calls of any depth.

    `names` are those that the code at hand uses, and so all that it can take from a module.
    """
    parts: list[Any] = []
    if is_jitted(value):
        if value not in seen:
            seen.add(value)
            function = value.py_func
            names = tuple(_names(function.__code__))
            parts = [repr(value.targetoptions), function.__code__, function.__defaults__]
            parts += [cell.cell_contents for cell in function.__closure__ or ()]
            parts += [function.__globals__.get(name) for name in names]
        yield value.py_func.__name__
    elif isinstance(value, CodeType):
        parts = [value.co_code, value.co_varnames, value.co_names, value.co_consts]
    elif isinstance(value, ModuleType):
        if (value, names) not in seen and value is not np:  # numpy fills its namespace lazily
            seen.add((value, names))
            parts = [vars(value).get(name) for name in names]
        yield value.__name__
    elif isinstance(value, tuple):
        parts = [*value]
        yield f"{len(value)} {getattr(value, '_fields', '')}"
    elif isinstance(value, np.ndarray):
        parts = [value.dtype, value.shape, value.tobytes()]
    elif callable(value):  # a library's function, or a named tuple's class
        parts = [getattr(value, key, None) for key in ("__name__", "_fields", "_field_defaults", "__code__")]
    else:
        yield repr(value)
    for part in parts:
        yield from _ingredients(part, names, seen)


def _names(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names(constant)
