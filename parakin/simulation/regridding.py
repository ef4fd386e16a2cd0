"""Moving species to new boxes when they have heated, cooled or drifted out of what their old ones can hold."""

import math

import numpy as np

from parakin.case.species import SpeciesCase
from parakin.case.species_grids import grids_of, inner_shares
from parakin.collision.equilibrium import Equilibrium
from parakin.collision.invariants import restore_bulk, top_up
from parakin.parallel.collective import on_root
from parakin.parallel.domain import Domain
from parakin.parallel.stack import AnyStack
from parakin.plasma.outline import Bulk
from parakin.simulation.diagnostics import EDGE_SHARE
from parakin.simulation.species_diagnostics import Census
from parakin.simulation.species_watch import points_key
from parakin.species import boxes
from parakin.species.exchange import Fluids
from parakin.species.transfer import transfer
from parakin.stepping.base import Unstable
from parakin.storage.stored_field import interpolation_matrix
from parakin.support.arrays import Array

# A box is judged by the part of f above this share of its peak, and well above its ringing, with a Gaussian tail added.
_TRUSTED, _OVER_THE_RINGING = (1e-3, 0.05), 10.0
_STRAY_ENERGY = 1e-3  # the share that a smaller box may leave out
_ROOMY = 1.35  # a box, over what f needs
_WIDER, _SPARE = 1.15, 1.03  # a new box, over the old one and over what f needs


def better_lengths(
    case: SpeciesCase, stack: AnyStack, f: Array, seen: Census, fluids: Fluids, span: float
) -> dict[str, float] | None:
    """None while the present ones will do. `span` is what is left of the run."""
    lengths, shares = np.array([part.grid.length for part in stack.parts.values()]), inner_shares(case)
    needed, at_the_edge = lengths.copy(), np.zeros(len(lengths), bool)
    for n, ((name, own), values) in enumerate(zip(case.species.items(), stack.split(f), strict=True)):
        if not (own.fixed or own.length):
            health = seen.health[name]
            level = float(np.clip(_OVER_THE_RINGING * health.dip, *_TRUSTED))
            tail = math.sqrt(math.log(boxes.HELD_SHARE) / math.log(level))
            needed[n] = tail * _reach(stack, name, values, level) / shares[n]
            for own_cells in seen.moments[n : n + 1]:  # in space, ringing may hide the tails of the hottest
                widest = Fluids(own_cells.flow, own_cells.temperatures.max(axis=1))
                needed[n] = max(needed[n], boxes.maxwellian_reach(widest).max() / shares[n])
            if lengths[n] > _ROOMY * needed[n]:
                needed[n] = np.clip(_reach_of_the_energy(stack, name, values) / shares[n], needed[n], lengths[n])
            at_the_edge[n] = health.edge > 0.8 * EDGE_SHARE
    is_roomy, is_far_over = lengths > _ROOMY * needed, needed > _WIDER * lengths
    is_full = is_far_over | at_the_edge & (needed > lengths)
    if not (is_full | is_roomy).any():
        return None
    growth = on_root(stack.comm, lambda: boxes.coming_growth(case.composition, fluids, span * case.has_collisions))
    # What is about to cool needs both signs: its ringing may reach the edge, or its tail be steeper than a Gaussian's.
    stays = ~(is_roomy | is_full & (growth > 1.001) | is_far_over & at_the_edge)
    wanted = np.where(stays, lengths, np.maximum(needed * np.maximum(growth, _SPARE), is_full * _WIDER * lengths))
    chosen = boxes.shared_lengths(wanted, list(case.points.values()), stays)
    return None if chosen == lengths.tolist() else dict(zip(case.species, chosen, strict=True))


def _reach(stack: AnyStack, name: str, f: Array, share: float) -> float:
    """The largest component of a velocity at which f is above this share of its cell's peak."""
    domain = stack.cell.parts[name]
    nodes, maxima, cells = domain.grid.nodes, np.zeros((3, domain.grid.points)), f.reshape(-1, *domain.shape)
    peaks = domain.max(cells.max(axis=(1, 2, 3)))
    for row, own, others in zip(maxima, domain.slices, ((2, 3), (1, 3), (1, 2)), strict=True):
        row[own] = (cells.max(axis=others) / peaks[:, None]).max(axis=0, initial=0)
    # Between nodes a tail is taken to fall exponentially.
    heights = np.log(np.maximum(stack.max(maxima), 1e-6 * share))
    fine = np.linspace(nodes[0], nodes[-1], 32 * len(nodes))
    return max(abs(fine[np.interp(fine, nodes, row) > math.log(share)]).max() for row in heights)


def _reach_of_the_energy(stack: AnyStack, name: str, f: Array) -> float:
    """The same for the energy. Fast particles slow down last, and leave a tail that is low, but not Gaussian."""
    domain = stack.cell.parts[name]
    nodes, sums = domain.grid.nodes, np.zeros((3, domain.grid.points))
    energy = f.reshape(-1, *domain.shape).sum(axis=0) * sum(v**2 for v in domain.velocities())
    for row, own, others in zip(sums, domain.slices, ((1, 2), (0, 2), (0, 1)), strict=True):
        row[own] = energy.sum(axis=others)
    by_node = stack.sum(sums).sum(axis=0)
    # From the outside inwards, with its signs, so that ringing cancels.
    beyond = (by_node + by_node[::-1])[: len(nodes) // 2].cumsum() / (by_node.sum() / 3)
    heights = np.log(np.maximum(np.minimum.accumulate(beyond[::-1])[::-1], 1e-6 * _STRAY_ENERGY))
    return float(np.interp(math.log(_STRAY_ENERGY), heights, abs(nodes[: len(beyond)]) - domain.grid.spacing / 2))


def move(case: SpeciesCase, stack: AnyStack, f: Array, lengths: dict[str, float]) -> None:
    """Lay the stack out anew, with f in place. In each cell, each species keeps its particles, momentum and energy."""
    blocks, extras = stack.unpack(f), stack.extras(f).copy()
    with stack.in_groups():
        for name, old in stack.cell.parts.items():
            if lengths[name] != old.grid.length:
                with Domain(old.grid.model_copy(update={"length": lengths[name]}), old.comm) as new:
                    for cell in blocks[name].reshape(-1, *old.shape):
                        _move_cell(case, name, cell, old, new)
    stack.lay_out(grids_of(case, lengths))
    f[...] = stack.pack(blocks)
    stack.extras(f)[:] = extras


def _move_cell(case: SpeciesCase, name: str, f: Array, old: Domain, new: Domain) -> None:
    plasma = Equilibrium.of(old, f)
    # Stencils that moved inwards at the ends would carry the error of the bulk into the tails.
    f[...] = transfer(f[None], interpolation_matrix(old.grid.nodes, new.grid.nodes), old)[0]
    if case.scheme.form == "log":
        np.maximum(f, 0, out=f)  # interpolation rings in the tails
    restore = top_up if case.space and case.scheme.form != "log" else restore_bulk  # filaments ring
    if not restore(new, f, Bulk(plasma.mass, plasma.mean, plasma.variance)):
        drift = np.linalg.norm(plasma.mean) / plasma.thermal_speed
        raise Unstable(
            f"{name}, which drift at {drift:.2g} thermal speeds, cannot be moved to a box that holds them; "
            f"start a new run with more {points_key(case, name)}"
        )
