"""Vector operations for the copies between transforms. As in `support.simd`, indices and counts are in reals."""

import math
from typing import Any

from parakin.support.arrays import Array
from parakin.support.compiling import inlined_flat
from parakin.support.simd import WIDTH, shuffler

TILE = WIDTH // 2  # complex numbers in a vector, and in a cache line
CACHE_BYTES = 1 << 19  # the size of a batch: about a core's second cache, and long enough to hide Python's calls

# These pick every second complex number of a and b.
_evens = shuffler([0, 1, 4, 5, 8, 9, 12, 13])
_odds = shuffler([2, 3, 6, 7, 10, 11, 14, 15])


def whole_vectors(count: int) -> int:
    """A count of complex numbers, rounded up to whole vectors."""
    return TILE * math.ceil(count / TILE)


def leading(buffer: Array, *shape: int) -> Array:
    """The start of a flat buffer, in this shape."""
    return buffer[: math.prod(shape)].reshape(shape)


@inlined_flat
def transposed(a: Any, b: Any, c: Any, d: Any) -> tuple[Any, Any, Any, Any]:
    """The columns of a square of complex numbers, from its rows."""
    upper_even = _evens(a, b)
    upper_odd = _odds(a, b)
    lower_even = _evens(c, d)
    lower_odd = _odds(c, d)
    return (
        _evens(upper_even, lower_even),
        _evens(upper_odd, lower_odd),
        _odds(upper_even, lower_even),
        _odds(upper_odd, lower_odd),
    )
