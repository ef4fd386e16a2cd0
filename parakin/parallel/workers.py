"""Threads within one rank, and the FFTW plans that they run."""

import math
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

import numpy as np
from mpi4py_fft import fftlib, fftw

from parakin.errors import RunError
from parakin.grid import Array

T = TypeVar("T")
_CACHE_LINE = 64


def check_fftw() -> None:
    if "D" not in fftlib:
        raise RunError(
            "mpi4py-fft was built without FFTW's double-precision threads library (fftw3_threads); install it, "
            "then run: pip install --force-reinstall --no-cache-dir --no-deps mpi4py-fft"
        )


def aligned(*shape: int, dtype: type = complex) -> Array:
    """Zeros that start on a cache line."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    raw = np.zeros(size + _CACHE_LINE, np.uint8)
    skip = -raw.ctypes.data % _CACHE_LINE
    return raw[skip : skip + size].view(dtype).reshape(shape)


def plan(source: Array, target: Array, *, inverse: bool = False) -> Any:
    """An unnormalised complex transform of each line along the last axis. It keeps its source, and so the padding."""
    source, target = source.reshape(-1, source.shape[-1]), target.reshape(-1, target.shape[-1])
    flags = fftw.FFTW_MEASURE, fftw.FFTW_PRESERVE_INPUT
    made = (fftw.ifftn if inverse else fftw.fftn)(source, axes=(1,), flags=flags, output_array=target)
    source[...] = target[...] = 0  # planning scribbles on them
    return made


def reflect(lines: Array, reach: int, sign: float | Array) -> None:
    """Keep the offsets below `reach` of padded lines, and extend them to negative offsets, evenly or oddly."""
    lines[..., reach:] = 0
    lines[..., :-reach:-1] = sign * lines[..., 1:reach]


class Team:
    """Runs independent tasks on a rank's threads. Only the calling thread ever uses MPI."""

    def __init__(self, threads: int) -> None:
        self.size = threads
        self._pool = ThreadPoolExecutor(max(1, threads - 1))

    def run(self, work: Callable[[int, Sequence[T]], None], tasks: Sequence[T]) -> None:
        """Call work(thread, its share of the tasks) on every thread."""
        if self.size == 1:
            return work(0, tasks)
        cuts = [len(tasks) * thread // self.size for thread in range(self.size + 1)]
        others = [self._pool.submit(work, t, tasks[cuts[t] : cuts[t + 1]]) for t in range(1, self.size)]
        work(0, tasks[: cuts[1]])
        for other in others:
            other.result()

    def close(self) -> None:
        self._pool.shutdown()
