"""The last step to the Maxwellian in the log form.

Central differences never move mass between the eight sublattices of odd and even nodes. A start that the grid does
not resolve would end as a Maxwellian with another density on each. Once that pattern is nearly all that separates f
from its Maxwellian, f is blended into the Maxwellian at the collision rate. That keeps the invariants and the signs,
and raises the entropy. Until then nothing is done, so the scheme is the paper's.
"""

import math

import numpy as np

from parakin.collision.equilibrium import Maxwellian
from parakin.collision.workspace import Share, Workspace, across, along, places
from parakin.support.arrays import Array
from parakin.support.compiling import compiled_flat
from parakin.support.lanes import load_first, size, store_first, total
from parakin.support.simd import WIDTH, splat

# The pattern's share of the L1 distance from the Maxwellian at which blending begins, and at which it is in full.
_BEGINS, _FULL = 0.8, 0.95
_FAINT = 1e-10  # of the mass; what is left below this is the floor and round-off


def even_out(work: Workspace, maxwellian: Maxwellian, f: Array, collision_times: float) -> bool:
    """True if f changed."""
    if not maxwellian.factors.any():
        return False
    factors, odd = work.table(list(maxwellian.factors)), work.table([np.arange(work.domain.grid.points) % 2] * 3)
    sums = work.domain.sum(work.sweep(_excess, f, factors, odd).sum(axis=0))
    pattern, distance = abs(sums[:8]).sum(), sums[8]
    if not pattern > max(_BEGINS * distance, _FAINT * maxwellian.factors.sum(axis=1).prod()):
        return False
    strength = min(1.0, (pattern / distance - _BEGINS) / (_FULL - _BEGINS))
    work.sweep(_blend, f, factors, -math.expm1(-strength * collision_times))
    return True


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
