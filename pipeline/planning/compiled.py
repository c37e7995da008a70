"""Decorators that compile the solvers' loops with numba, in IEEE arithmetic: dividing by zero gives infinity.

Numba is imported, and a kernel compiled or read from the cache, only when the kernel is first called.
"""

import hashlib
import linecache
import logging
import sys
import threading
import time
import warnings
from collections.abc import Callable, Iterator, Sized
from contextlib import suppress
from contextvars import ContextVar
from functools import cache, cached_property, wraps
from importlib import import_module
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any, TypeVar, cast

import numpy as np

Function = TypeVar("Function", bound=Callable[..., Any])
Result = TypeVar("Result")

_COMMON_OPTIONS: dict[str, Any] = {"error_model": "numpy", "no_cfunc_wrapper": True}
# For each decorated name, its Python function and its compiler options.
_kernels: dict[Any, tuple[Any, dict[str, Any]]] = {}
_registered: set[Any] = set()
_lock = threading.Lock()

_PREVIEW_S = 5.0  # of CPU time, which is less than half of what compiling takes
_LARGEST_PREVIEW = 50_000  # array elements in one call, which cannot be interrupted


def kernel(function: Function) -> Function:
    """Compile a loop that Python calls, on first use, and cache its machine code."""

    @wraps(function)
    def call(*args: Any, **kwargs: Any) -> Any:
        if running := _preview.get():
            running.admit(machine_code, args)
            return function(*args, **kwargs)
        return machine_code.run(*args, **kwargs)

    machine_code = _MachineCode(call)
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


def preview(action: Callable[[], Result]) -> Result | None:
    """Run `action` with its kernels as plain Python, if they would otherwise have to be compiled first.

    This gives a small problem's answer at once after installation. Its last digits may differ from those
    of the compiled kernels, so show it but do not store it. Returns None if the kernels are cached, or if
    the action is slow or fails: the caller's compiled run then gives the result or the error.
    """
    token = _preview.set(_Preview())
    try:
        with np.errstate(all="ignore"), warnings.catch_warnings(action="ignore"):
            return action()
    except (Exception, _Abandoned):  # unlike a kernel, Python raises on overflow and on division by zero
        return None
    finally:
        _preview.reset(token)


class _Abandoned(BaseException):
    """Ends a preview. It is not an `Exception`, which a solver might handle."""


class _Preview:
    """Decides at each call of a kernel whether a preview goes on."""

    end_s: float | None = None

    def admit(self, machine_code: "_MachineCode", args: tuple[Any, ...]) -> None:
        if self.end_s is None:
            if machine_code.is_cached():
                raise _Abandoned
            self.end_s = time.process_time() + _PREVIEW_S
        if time.process_time() > self.end_s or _size(args) > _LARGEST_PREVIEW:
            raise _Abandoned


_preview: ContextVar[_Preview | None] = ContextVar("preview", default=None)


def _size(value: Any) -> int:
    return sum(map(_size, value)) if isinstance(value, tuple) else getattr(value, "size", 0)


class _MachineCode:
    """Numba's compiled form of one kernel, with a cache that is never stale and never damaged.

    Numba checks its cache against the kernel's own file only, and would miss a change in a function or
    constant from another file. It names the cache after the function, so the name gets a digest of those.
    Numba also loads the cache unchecked, and damaged machine code can crash the process. So the files get
    a checksum when they are written, and are deleted if they do not match it.
    """

    def __init__(self, name: Any) -> None:
        self._name = name
        self._checksum_file: Path | None = None
        self._misses: Sized = ()
        self._compilations = 0
        self._has_run = False

    def run(self, *args: Any, **kwargs: Any) -> Any:
        if not self._has_run:
            self._has_run = True
            if not self.is_cached():
                _announce_compilation()
        try:
            return self._dispatcher(*args, **kwargs)
        except OSError:  # kernels do no I/O, so the cache failed before this one ran: the disk may be full
            self._dispatcher = self._compile(cache=False)
            return self._dispatcher(*args, **kwargs)
        finally:
            if len(self._misses) != self._compilations and self._checksum_file:
                self._compilations = len(self._misses)
                with suppress(OSError):
                    self._checksum_file.write_bytes(self._checksum())

    def is_cached(self) -> bool:
        return bool(self._dispatcher.signatures or self._files())

    @cached_property
    def _dispatcher(self) -> Any:
        function = _kernels[self._name][0]
        # With numba's version and the kernel's file in the digest, files that exist are ones that it accepts.
        parts = [_import_numba().__version__, *linecache.getlines(function.__code__.co_filename)]
        parts += _dependencies(self._name, (), set())
        digest = hashlib.sha256("\n".join(parts).encode()).hexdigest()[:16]
        function.__qualname__ = f"{function.__name__}_{digest}"
        try:
            dispatcher = self._compile(cache=True)
            self._checksum_file = path = Path(dispatcher.stats.cache_path, f"{function.__qualname__}.sha256")
            if not path.exists() or path.read_bytes() != self._checksum():
                for file in self._files():
                    file.unlink(missing_ok=True)
        except (RuntimeError, OSError):  # neither the package's folder nor the user's cache can be written
            self._checksum_file = None
            return self._compile(cache=False)
        self._misses = dispatcher.stats.cache_misses  # by signature; numba keeps this up to date
        return dispatcher

    def _compile(self, *, cache: bool) -> Any:
        numba = _import_numba()
        with _lock:
            for other in _kernels.keys() - _registered:
                _register(other)
        function, options = _kernels[self._name]
        return numba.njit(cache=cache, nogil=True, **_COMMON_OPTIONS, **options)(function)

    def _files(self) -> list[Path]:
        path = self._checksum_file
        return sorted(path.parent.glob(f"*.{path.stem}-*.nb[ic]")) if path else []

    def _checksum(self) -> bytes:
        return hashlib.sha256(b"".join(file.read_bytes() for file in self._files())).digest()


@cache
def _import_numba() -> Any:
    """Import numba without its probe for SciPy's BLAS, which takes a fifth of the wait for a small plan.

    The probe only selects a faster `np.convolve`. It is left alone if other code may be using numba or SciPy.
    """
    blas = "scipy.linalg.cython_blas"
    if not sys.modules.keys() & {"numba", "scipy"} and threading.active_count() == 1:
        sys.modules[blas] = cast(ModuleType, None)  # importing it now fails at once
        try:
            with suppress(ImportError):
                import_module("numba.np.arraymath")
        finally:
            del sys.modules[blas]
    return import_module("numba")


@cache
def _announce_compilation() -> None:
    logging.getLogger(__name__).info(
        "Compiling the solver for this kind of scenario. This may take half a minute, and is cached."
    )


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
