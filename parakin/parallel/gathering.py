"""A whole array on rank 0, from the ranks' blocks."""

from contextlib import ExitStack

import numpy as np

from parakin.parallel.collective import together
from parakin.parallel.domain import Portion
from parakin.support.arrays import Array


def gathered(portion: Portion, block: Array) -> Array | None:
    """Collective. A new array on rank 0, and None elsewhere.

    The blocks travel one leading index at a time, so rank 0 needs no second copy, and no message outgrows MPI's counts.
    """
    with together(portion.comm):
        whole = np.empty(portion.whole) if portion.comm.rank == 0 else None
    with ExitStack() as stack:
        comm = portion.comm.Dup()  # the caller may have messages of their own under way
        stack.callback(comm.Free)
        places = comm.gather(portion.slices)
        if whole is None:
            for layer in block:
                comm.Send(np.ascontiguousarray(layer, dtype=float), dest=0)
            return None
        assert places
        whole[portion.slices] = block
        for rank, place in enumerate(places[1:], start=1):
            for layer in whole[place]:
                received = np.empty(layer.shape)
                comm.Recv(received, source=rank)
                layer[...] = received
    return whole
