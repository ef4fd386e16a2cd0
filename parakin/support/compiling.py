"""The decorators that turn loops into machine code."""

import contextlib
from collections.abc import Callable
from typing import Any, TypeVar

import numba
from numba.core.registry import CPUDispatcher

from parakin.support.code_cache import CodeCache, fingerprint

_Function = TypeVar("_Function", bound=Callable[..., Any])


def inlined(function: _Function) -> _Function:
    """A helper of compiled functions, too small to be worth a call."""
    return numba.njit(inline="always")(function)


def inlined_flat(function: _Function) -> _Function:
    """A helper of `compiled_flat` functions. LLVM inlines it, which compiles much sooner than numba's own inlining."""
    wrappers = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return numba.njit(forceinline=True, error_model="numpy", fastmath={"contract"}, _nrt=False, **wrappers)(function)


def compiled(function: _Function) -> _Function:
    """Compile to machine code once per installation; the result runs without the interpreter lock."""
    return _compile(function)


def compiled_flat(function: _Function) -> _Function:
    """Like `compiled`, without reference counts, which cost an atomic operation for each view of an array.

    The function can neither allocate an array nor return one.
    """
    return _compile(function, _nrt=False)


class _Cached(CPUDispatcher):
    def enable_caching(self) -> None:
        self._cache = CodeCache(self.py_func, fingerprint(self.py_func.__module__))


def _compile(function: _Function, **options: bool) -> _Function:
    usual = numba.njit(nogil=True, error_model="numpy", fastmath={"contract"}, **options)(function)
    if not isinstance(usual, CPUDispatcher):  # NUMBA_DISABLE_JIT is set
        return usual
    result = _Cached(py_func=function, locals={}, targetoptions=usual.targetoptions)
    with contextlib.suppress(OSError, AttributeError):  # a function with no source file is compiled at each start
        result.enable_caching()
    return result
