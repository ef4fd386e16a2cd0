"""A uniform electric field: df/dt = -a . grad f, for the acceleration a = q E / m.

It is written as the divergence of the flux a f, with the central differences of the collisions. No flux leaves the box.
"""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from parakin.collision.damping import STRENGTH, UPWINDING, symbol
from parakin.collision.scheme import Discretisation
from parakin.support.arrays import Array
from parakin.support.compiling import compiled_flat
from parakin.support.lanes import load_first, store_first, total
from parakin.support.simd import WIDTH, splat
from parakin.terms.block import Block
from parakin.terms.term import Term

_VZ = 2
_MOST_OVER_THE_DONOR = 10.0  # on a spacing of half a thermal speed, a Maxwellian reaches this at 2e-8 of its peak


@dataclass(frozen=True)
class AppliedField(Term):
    acceleration: tuple[float, float, float]

    def add_rate(self, block: Block, f: Array, rate: Array) -> Array:
        ghosted = block.with_ghosts(f, self.stencil_axes())
        add_along = _add_keeping_signs if block.scheme.form == "log" else _add_stencils
        supply = np.zeros(5)
        for axis, acceleration in enumerate(self.acceleration):
            if acceleration:
                momentum, energy = add_along(block, axis, acceleration, ghosted, rate)
                supply[1 + axis] = momentum
                supply[4] += energy
        return block.domain.sum(supply * block.domain.cell_volume)

    def stiffness(self, block: Block) -> float:
        spacings = [axis.spacing for axis in block.domain.box.axes]
        nodes_per_time = float(np.sum(np.abs(self.acceleration) / spacings))
        if block.scheme.form == "log":
            return nodes_per_time * _MOST_OVER_THE_DONOR
        return nodes_per_time * (math.sqrt(symbol(block.scheme).max()) + UPWINDING * STRENGTH)

    def pace(self, thermal_speed: float) -> float:
        return math.hypot(*self.acceleration) / thermal_speed

    def stencil_axes(self) -> list[int]:
        return [axis for axis, acceleration in enumerate(self.acceleration) if acceleration]


def accelerate(block: Block, acceleration: float, f: Array, rate: Array) -> Array:
    """Add an acceleration along vx, with no damping, so that the rate is smooth where its sign changes.

    Returns this rank's share of the momentum and the energy that it supplies.
    """
    domain = block.domain
    ghosted = block.with_ghosts(f, [0])
    if block.scheme.form == "log":
        return domain.cell_volume * np.array(_add_keeping_signs(block, 0, acceleration, ghosted, rate))
    along = domain.box.axes[0]
    stencils = acceleration * _stencils(along.count, along.spacing, 1.0, block.scheme, is_damped=False)
    own = np.ascontiguousarray(stencils[:, domain.slices[0]])
    return domain.cell_volume * np.array(_add_along(0, own, domain.nodes[0], ghosted, rate))


def _add_keeping_signs(
    block: Block, axis: int, acceleration: float, ghosted: Array, rate: Array
) -> tuple[float, float]:
    """Add the term along one axis, for the log form. Returns the sums of what it adds, times v and v^2 / 2.

    Central differences carry the mean of two nodes through the face between them. In a steep tail that would drain the
    smaller one below zero, so a face carries no more than some multiple of the node that gives.
    """
    domain = block.domain
    along = domain.box.axes[axis]
    own = domain.slices[axis]
    lines = np.moveaxis(ghosted, axis, 0)[:, 1:-1, 1:-1]
    donors = lines[:-1] if acceleration > 0 else lines[1:]
    on_faces = np.clip((lines[:-1] + lines[1:]) / 2, 0, _MOST_OVER_THE_DONOR * np.maximum(donors, 0))
    if own.start == 0:
        on_faces[0] = 0
    if own.stop == along.count:
        on_faces[-1] = 0
    particles, carried = domain.sum([lines[1:-1].sum(), on_faces[1:].sum()])
    if carried > particles / 2:  # all faces make up for the limited ones, so that the force is exact
        on_faces *= particles / carried
    change = -acceleration / along.spacing * np.diff(on_faces, axis=0)
    rate += np.moveaxis(change, 0, axis)
    on_planes = change.sum(axis=(1, 2))
    return on_planes @ domain.nodes[axis], on_planes @ domain.nodes[axis] ** 2 / 2


def _add_stencils(block: Block, axis: int, acceleration: float, ghosted: Array, rate: Array) -> tuple[float, float]:
    """The same for the gradient form, whose stencils are linear."""
    domain = block.domain
    along = domain.box.axes[axis]
    stencils = _stencils(along.count, along.spacing, acceleration, block.scheme)
    return _add_along(axis, np.ascontiguousarray(stencils[:, domain.slices[axis]]), domain.nodes[axis], ghosted, rate)


@lru_cache(maxsize=64)
def _stencils(count: int, spacing: float, acceleration: float, scheme: Discretisation, is_damped: bool = True) -> Array:
    """[offset, node]: the weights of the nodes around each one, from `scheme.halo_width` before it to as many after."""
    derivative = np.zeros((count, count))
    for offset, weight in enumerate(scheme.derivative(spacing), start=1):
        derivative += weight * (np.eye(count, k=offset) - np.eye(count, k=-offset))
    matrix = -acceleration * derivative
    matrix[:, : scheme.layers] = 0  # the outer layers of the box have no flux
    matrix[:, -scheme.layers :] = 0
    if is_damped:
        # Where the field outweighs diffusion, central differences would ring. This damps them as upwinding would.
        order = scheme.damping_differences
        differences = np.diff(np.eye(count), order, axis=0)
        matrix -= UPWINDING * STRENGTH * abs(acceleration) / (4**order * spacing) * differences.T @ differences
    width = scheme.halo_width
    padded = np.pad(matrix, ((0, 0), (width, width)))
    return np.array([padded.diagonal(offset) for offset in range(2 * width + 1)])


@compiled_flat
def _add_along(axis: int, stencils: Array, nodes: Array, ghosted: Array, rate: Array) -> tuple[float, float]:
    """Add the stencils along one axis to `rate`. Returns the sums of what it adds, times v and v^2 / 2."""
    width = len(stencils) // 2
    points = rate.shape[2]
    strides = (ghosted.shape[1] * ghosted.shape[2], ghosted.shape[2], 1)
    momentum = splat(0.0)
    energy = splat(0.0)
    for i in range(rate.shape[0]):
        for j in range(rate.shape[1]):
            node = i if axis == 0 else j
            first = (i + width) * strides[0] + (j + width) * strides[1] + width - width * strides[axis]
            line = (i * rate.shape[1] + j) * points
            for k in range(0, points, WIDTH):
                left = points - k
                change = splat(0.0)
                for offset in range(len(stencils)):
                    f = load_first(ghosted, first + k + offset * strides[axis], left)
                    if axis == _VZ:
                        change += f * load_first(stencils, offset * points + k, left)
                    else:
                        change += f * stencils[offset, node]
                store_first(rate, line + k, left, load_first(rate, line + k, left) + change)
                v = load_first(nodes, k, left) if axis == _VZ else splat(nodes[node])
                momentum += change * v
                energy += change * v * v
    return total(momentum), total(energy) / 2
