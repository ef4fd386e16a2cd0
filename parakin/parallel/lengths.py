"""The lengths that FFTW transforms fast without timing any plans."""

import itertools
import math
from functools import cache

# FFTW has straight-line vector code for each of these lengths.
_DIRECT = (*range(2, 17), 20, 32, 64, 128)
_MOST_FACTORS = 4
# The work on a point that does not depend on the count of factors, in units of the work that a factor adds.
_FIXED_WORK = 7


@cache
def _factorisations() -> dict[int, tuple[int, ...]]:
    """Each product of coprime direct lengths, with its fewest and then its smallest factors."""
    found: dict[int, tuple[int, ...]] = {}
    for count in range(1, _MOST_FACTORS + 1):
        for parts in sorted(itertools.combinations(_DIRECT, count), key=max):
            if math.lcm(*parts) == math.prod(parts):
                found.setdefault(math.prod(parts), parts)
    return found


@cache
def fast_length(least: int) -> int:
    """The length, of at least this, at which a plane costs least to transform."""
    factorisations = _factorisations()

    def work(length: int) -> int:
        return length**2 * (_FIXED_WORK + len(factorisations[length]))

    return min((length for length in factorisations if length >= least), key=work)


def factors(length: int) -> tuple[int, ...]:
    """The coprime factors of a fast length. An even one comes first, so that no stride has its powers of two."""
    return tuple(sorted(_factorisations()[length], key=lambda factor: factor % 2))
