"""The drag vector B and the diffusion tensor A on a rank's block, and sums of them from several times."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from parakin.support.arrays import Array, aligned
from parakin.support.compiling import inlined_flat
from parakin.support.lanes import Lanes
from parakin.support.simd import WIDTH, load, store

# The parts of the coefficients: the vector B, then the symmetric tensor A.
PARTS = range(9)
BX, BY, BZ, AXX, AYY, AZZ, AXY, AXZ, AYZ = PARTS
DRAG = slice(BX, AXX)
DIFFUSION = slice(AXX, None)
ROWS = ((AXX, AXY, AXZ), (AXY, AYY, AYZ), (AXZ, AYZ, AZZ))  # of A

# A convolution's sources: the field F, then the mobility w.
SOURCES = range(4)
FX, FY, FZ, W = SOURCES
FIELD = slice(FX, W)
MOBILITY = slice(W, W + 1)
FIELD_AND_MOBILITY = slice(FX, W + 1)


class Fields:
    """Some fields on a block, as `values[field, vx, vy, vz]`, and as `memory[vx, vy, field, vz]` for compiled loops.

    The fields of a line lie together, each filled up to whole vectors. A stencil that blends three sets of nine then
    reads three streams of memory, and not 27.
    """

    def __init__(self, count: int, shape: tuple[int, int, int]) -> None:
        self.memory = aligned(*shape[:2], count, whole_vectors(shape[2]), dtype=float)
        self.values = self.memory[..., : shape[2]].transpose(2, 0, 1, 3)


def whole_vectors(points: int) -> int:
    """This count of points, rounded up to whole vectors."""
    return WIDTH * math.ceil(points / WIDTH)


@inlined_flat
def place(memory: Array, i: int, j: int, field: int) -> int:
    """Where a field's vz line (i, j) begins."""
    return ((i * memory.shape[1] + j) * memory.shape[2] + field) * memory.shape[3]


class Span(NamedTuple):
    """The vectors of a vz line that begin at the nodes range(low, high, WIDTH)."""

    low: int
    high: int


class Slope(NamedTuple):
    """grad log M of a Maxwellian M, which is (x, y, z) + curvature v."""

    x: float = 0.0
    y: float = 0.0
    z: float = 0.0
    curvature: float = 0.0

    def at(self, nodes: Sequence[Array]) -> list[Array]:
        """Each component on the nodes of its own axis."""
        return [offset + self.curvature * own for offset, own in zip(self[:3], nodes, strict=True)]


NO_SLOPE = Slope()


class Coefficients(Fields):
    """B and A at one time.

    From a coarse lattice they are the control values of splines, and the drag lacks A times the `slope`. That part is
    added on f's own grid, where it keeps the Maxwellian an exact equilibrium.
    """

    def __init__(self, shape: tuple[int, int, int]) -> None:
        super().__init__(len(PARTS), shape)
        self.drag = self.values[DRAG]
        self.diffusion = self.values[DIFFUSION]
        self.slope = NO_SLOPE

    @property
    def alone(self) -> "Blend":
        """The blend of just these."""
        return blend_of_one(self.memory, self.slope)

    def clear_drag(self) -> None:
        self.drag[...] = 0
        self.slope = NO_SLOPE


def add_drag(coefficients: Array, slopes: Sequence[Array]) -> None:
    """B += A times the slopes, which broadcast against a block."""
    for drag, row in zip(coefficients[DRAG], ROWS, strict=True):
        for component, slope in zip(row, slopes, strict=True):
            drag += coefficients[component] * slope


class Blend(NamedTuple):
    """A weighted sum of coefficients, formed a line at a time as it is read. The first of them is the newest.

    It always has three places, so that a loop is not compiled again for each count.
    """

    memories: tuple[Array, Array, Array]
    weights: tuple[float, float, float]
    slope: Slope  # already summed
    has_older: bool  # if not, only the first place is read
    # Of the coarse lattice, if these are its splines' planes. None is a type of its own, so a loop on f's own grid is
    # compiled without the interpolation.
    ratio: int | None


def blend_of_one(memory: Array, slope: Slope, ratio: int | None = None) -> Blend:
    return Blend((memory, memory, memory), (1.0, 0.0, 0.0), slope, has_older=False, ratio=ratio)


def blend(parts: Sequence[Coefficients], weights: Sequence[float]) -> Blend:
    """The weighted sum of one to three sets of coefficients, the newest first."""
    slope = NO_SLOPE
    if parts[0].slope is not NO_SLOPE:
        slope = Slope(*np.dot(weights, [part.slope for part in parts]).tolist())
    unused = 3 - len(parts)
    newest, older, oldest = [*parts] + unused * [parts[0]]
    first, second, third = [float(weight) for weight in weights] + unused * [0.0]
    memories = (newest.memory, older.memory, oldest.memory)
    return Blend(memories, (first, second, third), slope, has_older=len(parts) > 1, ratio=None)


@inlined_flat
def blend_at(coefficients: Blend, at: int) -> Lanes:
    """The blend, for the vector that begins at this place of the memories."""
    value = coefficients.weights[0] * load(coefficients.memories[0], at)
    if coefficients.has_older:
        value += coefficients.weights[1] * load(coefficients.memories[1], at)
        value += coefficients.weights[2] * load(coefficients.memories[2], at)
    return value


@inlined_flat
def blend_line(coefficients: Blend, i: int, j: int, span: Span, first: int, line: Array) -> None:
    """Write the blend on a span of the vz line (i, j) to line[part, vz], for the parts from `first` on.

    This reads memory in order. A stencil that took the parts side by side would wait twice as long for them.
    """
    start = place(coefficients.memories[0], i, j, 0)
    for of_part in range(first * line.shape[1], line.size, line.shape[1]):
        for k in range(of_part + span.low, of_part + span.high, WIDTH):
            store(line, k, blend_at(coefficients, start + k))


@inlined_flat
def newest_diffusion_line(coefficients: Blend, i: int, j: int, span: Span, line: Array) -> None:
    """As `blend_line`, for the A of the newest coefficients alone."""
    newest = Blend(coefficients.memories, (1.0, 0.0, 0.0), coefficients.slope, False, coefficients.ratio)
    blend_line(newest, i, j, span, AXX, line)


@inlined_flat
def part_at(line: Array, part: int, k: int) -> Lanes:
    """One part of a blended line, for the vector that begins at node k."""
    return load(line, part * line.shape[1] + k)


@inlined_flat
def contract(tensor: tuple[Any, ...], x: Lanes, y: Lanes, z: Lanes) -> tuple[Lanes, Lanes, Lanes]:
    """A symmetric tensor times a vector."""
    xx, yy, zz, xy, xz, yz = tensor
    return xx * x + xy * y + xz * z, xy * x + yy * y + yz * z, xz * x + yz * y + zz * z


@inlined_flat
def diffusion(line: Array, k: int) -> tuple[Any, ...]:
    """The six components of A on a blended line, for the vector that begins at node k."""
    return (
        part_at(line, AXX, k),
        part_at(line, AYY, k),
        part_at(line, AZZ, k),
        part_at(line, AXY, k),
        part_at(line, AXZ, k),
        part_at(line, AYZ, k),
    )
