"""The drag vector B and the diffusion tensor A on a rank's block, and sums of them from several times."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

from parakin.support.arrays import Array, aligned
from parakin.support.compiling import inlined_flat
from parakin.support.lanes import Lanes
from parakin.support.simd import WIDTH, load, prefetch

BX, BY, BZ, AXX, AYY, AZZ, AXY, AXZ, AYZ = PARTS = range(9)
DRAG, DIFFUSION = slice(BX, AXX), slice(AXX, None)
ROWS = ((AXX, AXY, AXZ), (AXY, AYY, AYZ), (AXZ, AYZ, AZZ))
# A convolution's sources: the field F, then the mobility w.
FX, FY, FZ, W = SOURCES = range(4)
FIELD, MOBILITY, FIELD_AND_MOBILITY = slice(FX, W), slice(W, W + 1), slice(FX, W + 1)

_PAGE, _STAGGER = 512, 7 * WIDTH  # in numbers


class Fields:
    """Some fields on a block, as `values[field, vx, vy, vz]`, and as the rows of `memory` for the compiled loops.

    The fields start at different places in a page. Otherwise a loop that reads many would find them all competing
    for the same few lines of the cache. The gap also lets a vector load run past the last node.
    """

    def __init__(self, count: int, shape: tuple[int, int, int]) -> None:
        nodes = math.prod(shape)
        self.memory = aligned(count, _PAGE * math.ceil(nodes / _PAGE) + _STAGGER, dtype=float)
        self.values = self.memory[:, :nodes].reshape(count, *shape)


class Coefficients(Fields):
    def __init__(self, shape: tuple[int, int, int]) -> None:
        super().__init__(len(PARTS), shape)
        self.drag, self.diffusion = self.values[DRAG], self.values[DIFFUSION]
        self.alone = Blend((self.memory,), (1.0,))


class Blend(NamedTuple):
    """A weighted sum of coefficients, formed node by node as it is read. The first of them is the newest."""

    memories: tuple[Array, ...]
    weights: tuple[float, ...]


def blend(parts: Sequence[Coefficients], weights: Sequence[float]) -> Blend:
    """Of one to three sets. Two are filled up to three, so that the loops are compiled for two counts only."""
    spare = len(parts) == 2
    return Blend(tuple(part.memory for part in [*parts, *parts[:spare]]), (*map(float, weights), *(0.0,) * spare))


@inlined_flat
def newest(coefficients: Blend, part: int, node: int) -> Lanes:
    memory = coefficients.memories[0]
    return load(memory, part * memory.shape[1] + node)


@inlined_flat
def blended(coefficients: Blend, part: int, node: int) -> Lanes:
    at = part * coefficients.memories[0].shape[1] + node
    value = coefficients.weights[0] * load(coefficients.memories[0], at)
    # The processor follows a few streams by itself, but not 27.
    prefetch(coefficients.memories[0], at + 16 * WIDTH)
    for n in range(1, len(coefficients.weights)):
        value += coefficients.weights[n] * load(coefficients.memories[n], at)
        prefetch(coefficients.memories[n], at + 16 * WIDTH)
    return value


@inlined_flat
def contract(tensor: tuple[Any, ...], x: Lanes, y: Lanes, z: Lanes) -> tuple[Lanes, Lanes, Lanes]:
    """A symmetric tensor times a vector."""
    xx, yy, zz, xy, xz, yz = tensor
    return xx * x + xy * y + xz * z, xy * x + yy * y + yz * z, xz * x + yz * y + zz * z


@inlined_flat
def diffusion(c: Blend, node: int) -> tuple[Any, ...]:
    xx, yy, zz = blended(c, AXX, node), blended(c, AYY, node), blended(c, AZZ, node)
    return xx, yy, zz, blended(c, AXY, node), blended(c, AXZ, node), blended(c, AYZ, node)


@inlined_flat
def newest_diffusion(c: Blend, node: int) -> tuple[Any, ...]:
    xx, yy, zz = newest(c, AXX, node), newest(c, AYY, node), newest(c, AZZ, node)
    return xx, yy, zz, newest(c, AXY, node), newest(c, AXZ, node), newest(c, AYZ, node)
