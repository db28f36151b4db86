"""The one place where numba is configured."""

import ctypes
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import llvmlite.binding
import numba
import numpy as np
from numba.extending import register_jitable

Record = Any
"""One element of a structured array: named, mutable state that compiled code can share with Python."""

_Function = TypeVar("_Function", bound=Callable[..., Any])

# numba's cache watches only the file of the outermost function. Naming each entry after
# all the sources that go into it keeps an edit or an upgrade from loading stale code.
_SOURCES = [
    Path(__file__),
    *(
        path
        for name in ("inner_loop", "simulation")
        for path in sorted(Path(__file__).with_name(name).glob("*.py"))
    ),
]
_REVISION = zlib.crc32(b"".join(path.read_bytes() for path in _SOURCES if path.exists()))
# Fused multiply-adds and reciprocals save a sixth of the time. NaN and infinities keep their meaning.
_OPTIONS = {"error_model": "numpy", "fastmath": {"contract", "arcp"}, "no_cfunc_wrapper": True}


def kernel(function: _Function) -> _Function:
    """Compile an entry point, free of the GIL. It is cached on disk, where any place for that is writable."""
    function.__qualname__ += f"_{_REVISION:08x}"
    try:
        return cast(_Function, numba.njit(cache=True, nogil=True, **_OPTIONS)(function))
    except RuntimeError:
        return cast(_Function, numba.njit(nogil=True, **_OPTIONS)(function))


def external(library: ctypes.CDLL, name: str, *arguments: type) -> Callable[..., None]:
    """A C function for kernels to call. Its arguments are 64-bit: `int` for integers and pointers, or `float`.

    Kernels hold its name and not its address, so they can still be cached.
    """
    llvmlite.binding.add_symbol(name, ctypes.cast(getattr(library, name), ctypes.c_void_p).value)
    kinds = [numba.int64 if argument is int else numba.float64 for argument in arguments]
    return cast(Callable[..., None], numba.types.ExternalFunction(name, numba.void(*kinds)))


def bound(entry: _Function, *example: Any) -> _Function:
    """The kernel's code for arguments like `example`. It skips numba's check of their types on each call."""
    dispatcher: Any = entry
    return cast(_Function, dispatcher.compile(tuple(numba.typeof(argument) for argument in example)))


def _for_kernels(function: _Function, **options: bool) -> _Function:
    """`njit` would compile it, and all that it calls, again for each constant that it is passed."""
    vars(function)["py_func"] = function  # where numba keeps the uncompiled function
    return cast(_Function, register_jitable(**_OPTIONS, **options)(function))


def inner(function: _Function) -> _Function:
    """Compile a function that only kernels call."""
    return _for_kernels(function, forceinline=True)


def subroutine(function: _Function) -> _Function:
    """As `inner`, for one too large to be copied to each place that calls it."""
    return _for_kernels(function)


def record_type(floats: str, integers: str = "", **arrays: tuple[int, ...]) -> np.dtype[np.void]:
    """A record with the space-separated float and integer fields, and float arrays of the given shapes."""
    fields: list[Any] = [(name, np.float64) for name in floats.split()]
    fields += [(name, np.int64) for name in integers.split()]
    fields += [(name, np.float64, shape) for name, shape in arrays.items()]
    return np.dtype(fields, align=True)


@inner
def clamp(value: float, limit: float) -> float:
    return min(max(value, -limit), limit)
