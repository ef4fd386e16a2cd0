"""The last steps to the Maxwellian. Blending f into it keeps the invariants and the signs, and raises the entropy."""

import math
from typing import NamedTuple

import numpy as np

from parakin.collision.equilibrium import Maxwellian
from parakin.collision.workspace import ThreadBlock, Workspace, at_xy, at_z, line_starts
from parakin.support.arrays import Array
from parakin.support.compiling import compiled_flat
from parakin.support.lanes import load_first, size, store_first, total
from parakin.support.simd import WIDTH, splat

# The pattern's share of the L1 distance from the Maxwellian at which blending begins, and at which it is in full.
_BEGINS = 0.8
_FULL = 0.95
AGES = 1e4  # in collision times; a span this long surely ends at the Maxwellian
_NEAR = 0.01  # of the tolerance; from this near to the Maxwellian, a jump to it adds no error that counts
_MIDPOINTS = (np.arange(256) + 0.5) / 256  # of a step, for the mean strength of the blending
_FAINT = 1e-10  # of the mass; what is left below this is the floor and round-off


class Settled(NamedTuple):
    """Whether a step blended f into its Maxwellian, and the error of doing so."""

    changed: bool = False
    error: float = 0.0  # in L1, over the mass; it goes as the cube of the step


def even_out(work: Workspace, maxwellian: Maxwellian, before: Array, f: Array, collision_times: float) -> Settled:
    """Remove the log form's checkerboard from f, over a step that began at `before`.

    Central differences never move mass between the eight sublattices of odd and even nodes. A start that the grid does
    not resolve would end as a Maxwellian with another density on each. Once that pattern is nearly all that separates
    f from its Maxwellian, it decays at the collision rate. Until then nothing is done, so the scheme is the paper's.
    """
    pattern, distance = _distances(work, maxwellian, f)
    if not pattern > max(_BEGINS * distance, _FAINT):
        return Settled()
    # Blending leaves the pattern's share as it is, so that can be taken as linear in time.
    earlier_pattern, earlier_distance = _distances(work, maxwellian, before)
    low, high = sorted([_ramp(earlier_pattern, earlier_distance), _ramp(pattern, distance)])
    strength = float(np.clip(low + (high - low) * _MIDPOINTS, 0, 1).mean())
    work.sweep(_blend, f, work.table(maxwellian.factors), -math.expm1(-strength * collision_times))
    if low >= 1:  # the strength was full throughout, so the blend is exact
        return Settled(changed=True)
    strength_error = min(high - low, 2) * min(collision_times, 1) / 4
    return Settled(changed=True, error=strength_error * -math.expm1(-collision_times) * distance)


def _ramp(pattern: float, distance: float) -> float:
    """The strength of the blending, before it is held between 0 and 1."""
    return (pattern / max(distance, _FAINT) - _BEGINS) / (_FULL - _BEGINS)


def skip_to_the_end(
    work: Workspace, maxwellian: Maxwellian, f: Array, collision_times: float, tolerance: float
) -> bool:
    """Make f its Maxwellian, if it is all but that already and ages are to pass. Stable steps would take for ever."""
    if collision_times < AGES or not _distances(work, maxwellian, f)[1] < max(_NEAR * tolerance, _FAINT):
        return False
    work.sweep(_blend, f, work.table(maxwellian.factors), 1.0)
    return True


def _distances(work: Workspace, maxwellian: Maxwellian, f: Array) -> tuple[float, float]:
    """Two distances of f from the Maxwellian, over the mass: that of the sublattices' masses alone, and that in L1."""
    if not maxwellian.factors.any():
        return 0.0, math.inf
    is_odd = np.indices(maxwellian.factors.shape)[1] % 2.0
    totals = work.sweep(_excess, f, work.table(maxwellian.factors), work.table(is_odd))
    sums = work.domain.sum(totals.sum(axis=0)) / maxwellian.factors.sum(axis=1).prod()
    return float(abs(sums[:8]).sum()), float(sums[8])


@compiled_flat
def _excess(block: ThreadBlock, f: Array, factors: Array, is_odd: Array) -> None:
    """Sum f - M over each of the eight sublattices, and then |f - M| over all."""
    for i, j in block.lines:
        node, _ = line_starts(block, i, j)
        mx, my = at_xy(factors, i, j)
        on_all = on_odd = distance = splat(0.0)
        for k in range(0, block.nz, WIDTH):
            excess = load_first(f, node + k, block.nz - k) - mx * my * at_z(factors, k)
            on_all += excess
            on_odd += excess * at_z(is_odd, k)
            distance += size(excess)
        odd_x, odd_y = at_xy(is_odd, i, j)
        sublattice = int(4 * odd_x + 2 * odd_y)
        block.totals[sublattice] += total(on_all - on_odd)
        block.totals[sublattice + 1] += total(on_odd)
        block.totals[8] += total(distance)


@compiled_flat
def _blend(block: ThreadBlock, f: Array, factors: Array, amount: float) -> None:
    """f += amount (M - f)"""
    for i, j in block.lines:
        node, _ = line_starts(block, i, j)
        mx, my = at_xy(factors, i, j)
        for k in range(0, block.nz, WIDTH):
            value = load_first(f, node + k, block.nz - k)
            value += amount * (mx * my * at_z(factors, k) - value)
            store_first(f, node + k, block.nz - k, value)
