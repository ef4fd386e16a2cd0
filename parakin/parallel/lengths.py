"""The lengths that FFTW transforms fast without timing any plans."""

import itertools
import math
from functools import cache

# FFTW has straight-line vector code for each of these lengths. The numbers are its measured times for one point, over
# that of length 8.
_PASS_WORK = {
    **dict.fromkeys((2, 3, 4, 5, 6, 8), 1.0),
    **dict.fromkeys((7, 10, 12, 16), 1.2),
    **dict.fromkeys((9, 14, 15, 20, 32), 1.4),
    **dict.fromkeys((11, 13, 64), 1.7),
    128: 2.2,
}
_OTHER_WORK = 3.0  # twisting, multiplying and copying a point, in the same unit
_MOST_FACTORS = 4


def _work(parts: tuple[int, ...]) -> float:
    return _OTHER_WORK + sum(_PASS_WORK[part] for part in parts)


@cache
def _factorisations() -> dict[int, tuple[int, ...]]:
    """Each product of coprime direct lengths, with the factors that take least work."""
    counts = range(1, _MOST_FACTORS + 1)
    choices = itertools.chain.from_iterable(itertools.combinations(_PASS_WORK, count) for count in counts)
    coprime = [parts for parts in choices if math.lcm(*parts) == math.prod(parts)]
    return {math.prod(parts): parts for parts in sorted(coprime, key=_work, reverse=True)}


@cache
def shortest_length(least: int) -> int:
    """The shortest length, of at least this, that has `factors`."""
    return min(length for length in _factorisations() if length >= least)


@cache
def fast_length(least: int) -> int:
    """The length, of at least this, at which a plane costs least to convolve."""
    factorisations = _factorisations()
    lengths = [length for length in factorisations if length >= least]

    def work(length: int) -> float:
        columns = length + length % 2  # a vector holds two
        return columns * length * _work(factorisations[length])

    return min(lengths, key=work)


def factors(length: int) -> tuple[int, ...]:
    """The coprime factors of a length. The largest comes last, where its nodes lie closest together."""
    return tuple(sorted(_factorisations()[length]))
