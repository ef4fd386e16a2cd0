"""Global transposes by mpi4py-fft, timed and counted."""

from mpi4py import MPI
from mpi4py_fft.pencil import Pencil

from parakin.parallel.domain import Domain
from parakin.support.arrays import Array


class Transpose:
    """Moves a complex array of global `shape` from being cut along `gathered` to being cut along `scattered`."""

    def __init__(
        self, domain: Domain, comm: MPI.Intracomm, shape: tuple[int, ...], gathered: int, scattered: int
    ) -> None:
        before = Pencil([comm if axis == gathered else MPI.COMM_SELF for axis in range(len(shape))], shape, scattered)
        after = before.pencil(gathered)
        self._transfer = before.transfer(after, complex)
        domain.on_close(self._transfer.destroy)
        self._domain = domain
        self._others = comm.size - 1
        self._before = before.subshape
        self._after = after.subshape
        self._kept_forward = after.subshape[scattered] / shape[scattered]
        self._kept_backward = before.subshape[gathered] / shape[gathered]

    def forward(self, before: Array, after: Array) -> None:
        with self._domain.stopwatch("transfers"):
            self._transfer.forward(before.reshape(self._before), after.reshape(self._after))
        self._domain.traffic.add(round(before.nbytes * (1 - self._kept_forward)), self._others)

    def backward(self, after: Array, before: Array) -> None:
        with self._domain.stopwatch("transfers"):
            self._transfer.backward(after.reshape(self._after), before.reshape(self._before))
        self._domain.traffic.add(round(after.nbytes * (1 - self._kept_backward)), self._others)
