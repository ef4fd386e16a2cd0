"""The decorators that turn loops into machine code."""

import contextlib
from collections.abc import Callable
from typing import Any, TypeVar

import numba
from numba.extending import is_jitted

from parakin.support.code_cache import CachingCompiler

_Function = TypeVar("_Function", bound=Callable[..., Any])

# Division by zero gives infinity, with no test, and a product and a sum may become one instruction.
_ARITHMETIC = {"error_model": "numpy", "fastmath": {"contract"}}
# numba has no other way than this option to leave out its reference counts, which would slow the loops.
_NO_REFERENCE_COUNTS = {"_nrt": False}
# Each wrapper takes time to compile.
_NOT_CALLED_FROM_C = {"no_cfunc_wrapper": True}


def inlined(function: _Function) -> _Function:
    """A helper of compiled functions, too small to be worth a call."""
    return numba.njit(inline="always")(function)


def inlined_flat(function: _Function) -> _Function:
    """A helper of `compiled_flat` functions. LLVM inlines it, which compiles much sooner than numba's own inlining."""
    wrappers = {"no_cpython_wrapper": True, **_NOT_CALLED_FROM_C}
    return numba.njit(forceinline=True, **_ARITHMETIC, **_NO_REFERENCE_COUNTS, **wrappers)(function)


def compiled(function: _Function) -> _Function:
    """Compile to machine code once per installation; the result runs without the interpreter lock."""
    return _compile(function)


def compiled_flat(function: _Function) -> _Function:
    """Like `compiled`, without reference counts, which cost an atomic operation for each view of an array.

    The function can neither allocate an array nor return one.
    """
    return _compile(function, **_NO_REFERENCE_COUNTS)


def _compile(function: _Function, **options: bool) -> _Function:
    dispatcher = numba.njit(nogil=True, **_NOT_CALLED_FROM_C, **_ARITHMETIC, **options)(function)
    if is_jitted(dispatcher):  # unless NUMBA_DISABLE_JIT is set
        with contextlib.suppress(OSError, AttributeError):  # a function with no source file is compiled at each start
            dispatcher.compile = CachingCompiler(dispatcher)
    return dispatcher
