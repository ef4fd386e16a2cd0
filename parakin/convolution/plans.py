"""Plans of mpi4py-fft's FFTW, in a form that compiled loops can execute without the interpreter."""

import ctypes
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any, NamedTuple

from llvmlite import ir
from mpi4py_fft import fftlib, fftw
from numba import types
from numba.extending import intrinsic

from parakin.support.arrays import Array, aligned
from parakin.support.compiling import compiled_flat
from parakin.support.errors import RunError
from parakin.support.simd import WIDTH, address

_planning = threading.Lock()


class Transform(NamedTuple):
    """The addresses of fftw_execute_dft and of a plan for one line. Any number of threads may execute it at once."""

    function: int
    plan: int
    size: int


@cache
def _library() -> ctypes.CDLL:
    """The FFTW that mpi4py-fft is linked to. Its planner gets a lock, which guards the destruction of plans too."""
    library = ctypes.PyDLL(fftlib["D"].__file__)
    library.fftw_init_threads()  # or else setting the threads would first destroy all plans
    library.fftw_make_planner_thread_safe()
    library.fftw_plan_dft_1d.argtypes = [ctypes.c_int, ctypes.c_void_p, ctypes.c_void_p, ctypes.c_int, ctypes.c_uint]
    library.fftw_plan_dft_1d.restype = ctypes.c_void_p
    return library


@contextmanager
def _one_thread() -> Iterator[None]:
    """FFTW has one count of threads for all the plans of a process, and a host program may have raised it."""
    library = _library()
    with _planning:
        can_tell = hasattr(library, "fftw_planner_nthreads")  # from FFTW 3.3.9 on
        threads_of_host = library.fftw_planner_nthreads() if can_tell else 1
        library.fftw_plan_with_nthreads(1)
        try:
            yield
        finally:
            library.fftw_plan_with_nthreads(threads_of_host)


def plan(source: Array, target: Array, *, inverse: bool = False) -> Any:
    """An unnormalised complex transform of each line along the last axis. It keeps its source, and so the padding."""
    source = source.reshape(-1, source.shape[-1])
    target = target.reshape(-1, target.shape[-1])
    flags = fftw.FFTW_MEASURE, fftw.FFTW_PRESERVE_INPUT
    with _one_thread():
        made = (fftw.ifftn if inverse else fftw.fftn)(source, axes=(1,), flags=flags, output_array=target)
    source[...] = target[...] = 0  # planning scribbles on them
    return made


@cache
def line_transform(size: int, *, inverse: bool = False) -> Transform:
    """mpi4py-fft hides the handles of its plans, so this asks its FFTW for one. A plan is small, and is never freed."""
    library = _library()
    source = aligned(size)
    target = aligned(size)
    direction = fftw.FFTW_BACKWARD if inverse else fftw.FFTW_FORWARD
    flags = fftw.FFTW_MEASURE | fftw.FFTW_PRESERVE_INPUT
    with _one_thread():
        handle = library.fftw_plan_dft_1d(size, source.ctypes.data, target.ctypes.data, direction, flags)
    if not handle:
        raise RunError(f"FFTW cannot plan a transform of {size} points; try `parakin doctor`")
    return Transform(ctypes.c_ssize_t.from_buffer(library.fftw_execute_dft).value, handle, size)


@intrinsic
def execute(_: Any, transform: Any, target: Any, to: Any, source: Any, at: Any) -> Any:
    """Transform the line that starts at real `at` of the source into that at real `to` of the target."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> None:
        reals = ir.DoubleType().as_pointer()
        function, handle = (builder.extract_value(args[0], member) for member in (0, 1))
        out = builder.bitcast(address(context, builder, target, args[1], args[2]), reals)
        given = builder.bitcast(address(context, builder, source, args[3], args[4]), reals)
        function = builder.inttoptr(function, ir.FunctionType(ir.VoidType(), [reals] * 3).as_pointer())
        builder.call(function, [builder.inttoptr(handle, reals), given, out])

    return types.void(transform, target, types.intp, source, types.intp), build


def scratch_lines(count: int, size: int) -> Array:
    """Room for complex lines, as reals. The gap after each keeps them out of each other's cache sets."""
    return aligned(count, 2 * size + WIDTH, dtype=float)


@compiled_flat
def execute_reflected(transform: Transform, target: Array, to: int, line: Array, reach: int, sign: float) -> None:
    """Keep the offsets below `reach` of a padded line, extend them evenly or oddly, transform, and clear the line."""
    end = 2 * transform.size
    for i in range(2 * reach, end):
        line[i] = 0
    for i in range(2, 2 * reach, 2):
        line[end - i] = sign * line[i]
        line[end - i + 1] = sign * line[i + 1]
    execute(transform, target, to, line, 0)
    for i in range(end):
        line[i] = 0
