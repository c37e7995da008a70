"""Decorators that compile the solvers' loops with numba, in IEEE arithmetic: dividing by zero gives infinity.

Numba is imported, and a kernel compiled or read from the cache, only when the kernel is first called.
"""

import hashlib
from collections.abc import Callable, Iterator
from functools import wraps
from threading import Lock
from types import CodeType, FunctionType, ModuleType
from typing import Any, TypeVar, cast

import numpy as np

Function = TypeVar("Function", bound=Callable[..., Any])

_COMMON_OPTIONS: dict[str, Any] = {"error_model": "numpy", "no_cfunc_wrapper": True}
# For each decorated name, its Python function and its compiler options.
_kernels: dict[Any, tuple[Any, dict[str, Any]]] = {}
_registered: set[Any] = set()
_lock = Lock()


def kernel(function: Function) -> Function:
    """Compile a loop that Python calls, on first use, and cache its machine code."""
    compiled = None

    @wraps(function)
    def call(*args: Any, **kwargs: Any) -> Any:
        nonlocal compiled
        if compiled is None:
            compiled = _dispatcher(call)
        return compiled(*args, **kwargs)

    _kernels[call] = function, {"fastmath": False}
    return cast(Function, call)


def inner_kernel(function: Function) -> Function:
    """Compile a loop into the kernels that call it. Called from Python, it runs uncompiled."""
    _kernels[function] = function, {"fastmath": {"contract"}}
    return function


def vector_kernel(function: Function) -> Function:
    """Like `inner_kernel`, for finite numbers only: sums and maxima may be reordered to use SIMD."""
    _kernels[function] = function, {"fastmath": True}
    return function


def _dispatcher(name: Any) -> Any:
    """Numba's compiled form of a kernel.

    Numba checks its cache against the kernel's own file only, and would miss a change in a function or
    constant from another file. It names the cache after the function, so the name gets a digest of those.
    """
    import numba

    with _lock:
        for other in _kernels.keys() - _registered:
            _register(other)
    function, options = _kernels[name]
    digest = hashlib.sha256("\n".join(_dependencies(name, (), set())).encode()).hexdigest()[:16]
    function.__qualname__ = f"{function.__name__}_{digest}"
    try:
        return numba.njit(cache=True, nogil=True, **_COMMON_OPTIONS, **options)(function)
    except RuntimeError:  # neither the package's folder nor the user's cache folder can be written
        return numba.njit(nogil=True, **_COMMON_OPTIONS, **options)(function)


def _register(name: Any) -> None:
    """Let compiled code call this kernel."""
    from numba.extending import overload

    function, options = _kernels[name]
    overload(name, cast(Any, _COMMON_OPTIONS | options), strict=False)(lambda *args, **kwargs: function)
    _registered.add(name)


def _dependencies(value: Any, names: tuple[str, ...], seen: set[object]) -> Iterator[str]:
    """All that numba would freeze of a value: code, options and constants, through calls of any depth.

    `names` are those that the code at hand uses, and so all that it can take from a module.
    """
    parts: list[Any] = []
    if isinstance(value, FunctionType) and value in _kernels:
        function, options = _kernels[value]
        if value not in seen:
            seen.add(value)
            names = tuple(_names(function.__code__))
            parts = [repr(_COMMON_OPTIONS | options), function.__code__, function.__defaults__]
            parts += [cell.cell_contents for cell in function.__closure__ or ()]
            parts += [function.__globals__.get(name) for name in names]
        yield function.__name__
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
        yield from _dependencies(part, names, seen)


def _names(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names(constant)
