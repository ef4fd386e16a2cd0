"""The drag vector B and the diffusion tensor A on a rank's block, and sums of them from several times."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

from parakin.support.arrays import Array, aligned
from parakin.support.compiling import inlined_flat
from parakin.support.lanes import Lanes
from parakin.support.simd import WIDTH, load, store

BX, BY, BZ, AXX, AYY, AZZ, AXY, AXZ, AYZ = PARTS = range(9)
DRAG, DIFFUSION = slice(BX, AXX), slice(AXX, None)
ROWS = ((AXX, AXY, AXZ), (AXY, AYY, AYZ), (AXZ, AYZ, AZZ))
# A convolution's sources: the field F, then the mobility w.
FX, FY, FZ, W = SOURCES = range(4)
FIELD, MOBILITY, FIELD_AND_MOBILITY = slice(FX, W), slice(W, W + 1), slice(FX, W + 1)


class Fields:
    """Some fields on a block, as `values[field, vx, vy, vz]`, and as `memory[vx, vy, field, vz]` for compiled loops.

    The fields of a line lie together, each filled up to whole vectors. A stencil that blends three sets of nine then
    reads three streams of memory, and not 27.
    """

    def __init__(self, count: int, shape: tuple[int, int, int]) -> None:
        self.memory = aligned(*shape[:2], count, whole_vectors(shape[2]), dtype=float)
        self.values = self.memory[..., : shape[2]].transpose(2, 0, 1, 3)


def whole_vectors(points: int) -> int:
    return WIDTH * math.ceil(points / WIDTH)


@inlined_flat
def place(memory: Array, i: int, j: int, field: int) -> int:
    """Where a field's vz line (i, j) begins."""
    return ((i * memory.shape[1] + j) * memory.shape[2] + field) * memory.shape[3]


class Coefficients(Fields):
    def __init__(self, shape: tuple[int, int, int]) -> None:
        super().__init__(len(PARTS), shape)
        self.drag, self.diffusion = self.values[DRAG], self.values[DIFFUSION]
        self.alone = Blend((self.memory,), (1.0,))


class Blend(NamedTuple):
    """A weighted sum of coefficients, formed a line at a time as it is read. The first of them is the newest."""

    memories: tuple[Array, ...]
    weights: tuple[float, ...]


def blend(parts: Sequence[Coefficients], weights: Sequence[float]) -> Blend:
    """Of one to three sets. Two are filled up to three, so that the loops are compiled for two counts only."""
    spare = len(parts) == 2
    return Blend(tuple(part.memory for part in [*parts, *parts[:spare]]), (*map(float, weights), *(0.0,) * spare))


@inlined_flat
def blend_line(coefficients: Blend, i: int, j: int, first: int, line: Array) -> None:
    """line[part, vz] = the blend, for the parts from `first` on.

    This reads memory in order. A stencil that took the parts side by side would wait twice as long for them.
    """
    start, pitch = place(coefficients.memories[0], i, j, 0), line.shape[1]
    for k in range(first * pitch, line.size, WIDTH):
        value = coefficients.weights[0] * load(coefficients.memories[0], start + k)
        for n in range(1, len(coefficients.weights)):
            value += coefficients.weights[n] * load(coefficients.memories[n], start + k)
        store(line, k, value)


@inlined_flat
def newest_diffusion_line(coefficients: Blend, i: int, j: int, line: Array) -> None:
    blend_line(Blend((coefficients.memories[0],), (1.0,)), i, j, AXX, line)


@inlined_flat
def part_at(line: Array, part: int, k: int) -> Lanes:
    return load(line, part * line.shape[1] + k)


@inlined_flat
def contract(tensor: tuple[Any, ...], x: Lanes, y: Lanes, z: Lanes) -> tuple[Lanes, Lanes, Lanes]:
    """A symmetric tensor times a vector."""
    xx, yy, zz, xy, xz, yz = tensor
    return xx * x + xy * y + xz * z, xy * x + yy * y + yz * z, xz * x + yz * y + zz * z


@inlined_flat
def diffusion(line: Array, k: int) -> tuple[Any, ...]:
    xx, yy, zz = part_at(line, AXX, k), part_at(line, AYY, k), part_at(line, AZZ, k)
    return xx, yy, zz, part_at(line, AXY, k), part_at(line, AXZ, k), part_at(line, AYZ, k)
