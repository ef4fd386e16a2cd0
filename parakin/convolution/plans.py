"""FFTW plans for batches of lines."""

import ctypes
from functools import cache
from typing import Any

from mpi4py_fft import fftlib, fftw

from parakin.support.arrays import Array


@cache
def _library() -> ctypes.CDLL:
    """The FFTW that mpi4py-fft is linked to. Its planner gets a lock, which guards the destruction of plans too."""
    library = ctypes.PyDLL(fftlib["D"].__file__)
    library.fftw_make_planner_thread_safe()
    return library


def plan(source: Array, target: Array, *, inverse: bool = False) -> Any:
    """An unnormalised complex transform of each line along the last axis. It keeps its source, and so the padding."""
    source, target = source.reshape(-1, source.shape[-1]), target.reshape(-1, target.shape[-1])
    _library()
    flags = fftw.FFTW_MEASURE, fftw.FFTW_PRESERVE_INPUT
    made = (fftw.ifftn if inverse else fftw.fftn)(source, axes=(1,), flags=flags, output_array=target)
    source[...] = target[...] = 0  # planning scribbles on them
    return made


def reflect(lines: Array, reach: int, sign: float | Array) -> None:
    """Keep the offsets below `reach` of padded lines, and extend them to negative offsets, evenly or oddly."""
    lines[..., reach:] = 0
    lines[..., :-reach:-1] = sign * lines[..., 1:reach]
