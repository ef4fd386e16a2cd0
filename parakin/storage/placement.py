"""Where a rank's block lies in a stored array, of which the ranks may hold only a centred window."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

from parakin.parallel.domain import Portion


@dataclass(frozen=True)
class Placement:
    """The ranks' portions fill a window of the array. The array has the shape `whole`, and is zero elsewhere."""

    portion: Portion
    whole: tuple[int, ...]

    @property
    def has_margins(self) -> bool:
        """Is the window smaller than the array?"""
        return self.portion.whole != self.whole

    @property
    def corner(self) -> tuple[int, ...]:
        """Where the window begins. Both it and the array have v = 0 at their node number points // 2."""
        return tuple(outer // 2 - inner // 2 for outer, inner in zip(self.whole, self.portion.whole, strict=True))

    @property
    def start(self) -> tuple[int, ...]:
        """Where this rank's block begins."""
        return tuple(corner + own for corner, own in zip(self.corner, self.portion.start, strict=True))

    @property
    def slices(self) -> tuple[slice, ...]:
        return tuple(slice(first, first + size) for first, size in zip(self.start, self.portion.shape, strict=True))

    @property
    def overlap(self) -> tuple[tuple[slice, ...], tuple[slice, ...]]:
        """What this rank's block shares with the array, as an index of the array and one of the block.

        That is the whole block, unless the window is wider than the array.
        """
        in_array = []
        in_block = []
        for own, count in zip(self.slices, self.whole, strict=True):
            first = max(own.start, 0)
            stop = max(first, min(own.stop, count))
            in_array.append(slice(first, stop))
            in_block.append(slice(first - own.start, stop - own.start))
        return tuple(in_array), tuple(in_block)

    def share_of_lines(self) -> Iterator[range]:
        """This rank's even share of the array's vz lines that cross the window, as stretches of consecutive ones.

        Such a share reads much faster than a rank's block does.
        """
        comm = self.portion.comm
        count = math.prod(self.portion.whole[:-1])
        first = count * comm.rank // comm.size
        stop = count * (comm.rank + 1) // comm.size
        consecutive = self.portion.whole[-2] if self.has_margins else count
        while first < stop:
            length = min(stop - first, consecutive - first % consecutive)
            line = self._line_in_array(first)
            yield range(line, line + length)
            first += length

    def _line_in_array(self, line_in_window: int) -> int:
        line = 0
        stride = 1
        for axis in reversed(range(len(self.whole) - 1)):
            line_in_window, index = divmod(line_in_window, self.portion.whole[axis])
            line += stride * (self.corner[axis] + index)
            stride *= self.whole[axis]
        return line
