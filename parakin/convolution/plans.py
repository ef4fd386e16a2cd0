"""Batches of one-dimensional transforms, which mpi4py-fft plans and executes.

Every plan has one thread, whatever count a host program has given to FFTW. Planning leaves that count at one, and
mpi4py-fft has no way to read it. A host's existing plans keep their threads, but a host that calls FFTW directly must
set the count again before it makes new ones.
"""

from collections.abc import Callable

import numpy as np
from mpi4py_fft import fftw

from parakin.parallel.lengths import factors
from parakin.support.arrays import Array

Plan = Callable[[], object]


class PrimeFactorTransform:
    """The unnormalised transform of one length, by the prime-factor algorithm of Good and Thomas.

    If a and b are coprime, a transform of length a b is a two-dimensional one of shape (a, b), with its nodes and its
    frequencies in another order. FFTW does each factor in one pass with no twiddle factors, in vectors across the
    batch. So its estimated plan is about as fast as a measured plan of the whole length, and is made at once.

    `node_places[j]` is where node j lies along the transformed axis, and `frequency_places[k]` where frequency k does.
    """

    def __init__(self, length: int) -> None:
        self.length = length
        self._factors = factors(length)
        indices = np.arange(length)
        self.node_places = np.ravel_multi_index([indices % factor for factor in self._factors], self._factors)
        digits = np.unravel_index(indices, self._factors)
        frequencies = sum(digit * (length // factor) for digit, factor in zip(digits, self._factors, strict=True))
        self.frequency_places = np.argsort(frequencies % length)

    def plan(self, batch: Array, *, inverse: bool = False) -> Plan:
        """Transform a contiguous complex array along its second axis, in place. Planning leaves its values alone."""
        factored = batch.reshape(len(batch), *self._factors, -1)
        axes = tuple(range(1, factored.ndim - 1))
        planner = fftw.ifftn if inverse else fftw.fftn
        return planner(factored, axes=axes, threads=1, flags=(fftw.FFTW_ESTIMATE,), output_array=factored)
