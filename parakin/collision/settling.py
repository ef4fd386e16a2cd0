"""The last steps to the Maxwellian. Blending f into it keeps the invariants and the signs, and raises the entropy."""

import math
from typing import NamedTuple

import numpy as np

from parakin.collision.equilibrium import Maxwellian
from parakin.collision.workspace import Share, Workspace, across, along, places
from parakin.support.arrays import Array
from parakin.support.compiling import compiled_flat
from parakin.support.lanes import load_first, size, store_first, total
from parakin.support.simd import WIDTH, splat

# The pattern's share of the L1 distance from the Maxwellian at which blending begins, and at which it is in full.
_BEGINS, _FULL = 0.8, 0.95
AGES, _NEAR = 1e4, 0.01  # in collision times; over the tolerance
_MIDPOINTS = (np.arange(256) + 0.5) / 256
_FAINT = 1e-10  # of the mass; what is left below this is the floor and round-off


class Settled(NamedTuple):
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
    earlier = _distances(work, maxwellian, before)
    low, high = sorted((p / max(d, _FAINT) - _BEGINS) / (_FULL - _BEGINS) for p, d in (earlier, (pattern, distance)))
    strength = float(np.clip(low + (high - low) * _MIDPOINTS, 0, 1).mean())
    work.sweep(_blend, f, work.table(maxwellian.factors), -math.expm1(-strength * collision_times))
    doubt = min(high - low, 2) * min(collision_times, 1) / 4 * (low < 1)
    return Settled(True, doubt * -math.expm1(-collision_times) * distance)


def skip_to_the_end(
    work: Workspace, maxwellian: Maxwellian, f: Array, collision_times: float, tolerance: float
) -> bool:
    """Make f its Maxwellian, if it is all but that already and ages are to pass. Stable steps would take for ever."""
    if collision_times < AGES or not _distances(work, maxwellian, f)[1] < max(_NEAR * tolerance, _FAINT):
        return False
    work.sweep(_blend, f, work.table(maxwellian.factors), 1.0)
    return True


def _distances(work: Workspace, maxwellian: Maxwellian, f: Array) -> tuple[float, float]:
    """From the Maxwellian, over the mass: that of the sublattices' masses alone, and that in L1."""
    if not maxwellian.factors.any():
        return 0.0, math.inf
    factors, odd = work.table(maxwellian.factors), work.table(np.tile(np.arange(work.domain.box.points) % 2.0, (3, 1)))
    sums = work.domain.sum(work.sweep(_excess, f, factors, odd).sum(axis=0)) / maxwellian.factors.sum(axis=1).prod()
    return float(abs(sums[:8]).sum()), float(sums[8])


@compiled_flat
def _excess(share: Share, f: Array, factors: Array, odd: Array) -> None:
    """The sums of f - M over each sublattice, and of |f - M|."""
    for i, j in share.visits:
        node, (mx, my), (odd_x, odd_y) = places(share, i, j)[0], across(factors, i, j), across(odd, i, j)
        whole = on_odd = distance = splat(0.0)
        for k in range(0, share.points, WIDTH):
            excess = load_first(f, node + k, share.points - k) - mx * my * along(factors, k)
            whole, on_odd, distance = whole + excess, on_odd + excess * along(odd, k), distance + size(excess)
        share.totals[int(4 * odd_x + 2 * odd_y)] += total(whole - on_odd)
        share.totals[int(4 * odd_x + 2 * odd_y) + 1] += total(on_odd)
        share.totals[8] += total(distance)


@compiled_flat
def _blend(share: Share, f: Array, factors: Array, amount: float) -> None:
    for i, j in share.visits:
        node, (mx, my) = places(share, i, j)[0], across(factors, i, j)
        for k in range(0, share.points, WIDTH):
            value = load_first(f, node + k, share.points - k)
            store_first(f, node + k, share.points - k, value + amount * (mx * my * along(factors, k) - value))
