"""Transforms along vy, between the stored planes and their ky columns.

The compiled loops address arrays as flat memory, in reals.
"""

from parakin.convolution.plans import PrimeFactorTransform
from parakin.support.arrays import Array
from parakin.support.compiling import compiled_flat
from parakin.support.lanes import load_first, store_first
from parakin.support.simd import WIDTH, splat


class RowBatch:
    """The plan for some slots of a few planes, in one direction."""

    def __init__(self, transform: PrimeFactorTransform, stored: Array, batch: Array, *, inverse: bool) -> None:
        """`stored` is [slot, kz, vy, vx], and `batch` is [slot, place of vy or ky, plane, vx and a gap]."""
        self._arrays = batch.view(float), stored.view(float), transform.node_places
        self._plan = transform.plan(batch, inverse=inverse)
        self._inverse = inverse

    def run(self, first_plane: int) -> None:
        """Pad the stored planes from this one on and transform them; or transform back, and crop into them."""
        if self._inverse:
            self._plan()
            _crop(*self._arrays, first_plane)
        else:
            _pad(*self._arrays, first_plane)
            self._plan()


@compiled_flat
def _pad(batch: Array, stored: Array, places: Array, first_plane: int) -> None:
    slots, length, planes, width = batch.shape
    _, stored_planes, points, size = stored.shape
    for slot in range(slots):
        for plane in range(planes):
            for y in range(points):
                at = ((slot * stored_planes + first_plane + plane) * points + y) * size
                to = ((slot * length + places[y]) * planes + plane) * width
                for i in range(0, size, WIDTH):
                    store_first(batch, to + i, width - i, load_first(stored, at + i, size - i))
        row = planes * width
        for y in range(points, length):
            to = (slot * length + places[y]) * row
            for i in range(0, row, WIDTH):
                store_first(batch, to + i, row - i, splat(0.0))


@compiled_flat
def _crop(batch: Array, stored: Array, places: Array, first_plane: int) -> None:
    slots, length, planes, width = batch.shape
    _, stored_planes, points, size = stored.shape
    for slot in range(slots):
        for plane in range(planes):
            for y in range(points):
                at = ((slot * length + places[y]) * planes + plane) * width
                to = ((slot * stored_planes + first_plane + plane) * points + y) * size
                for i in range(0, size, WIDTH):
                    store_first(stored, to + i, size - i, load_first(batch, at + i, width - i))
