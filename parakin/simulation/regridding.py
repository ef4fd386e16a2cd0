"""Moving species to new boxes as they heat, cool or drift.

A box errs in two ways: it cuts off the tails of f, and its spacing blurs the core. On the same points a longer box
trades the first error for the second, so the best box is the shortest whose tails matter less than its spacing does.

The error of the spacing is the Fourier transform of a Maxwellian at the grid's highest wavenumber or, for a sharper f,
the share of its particles that would be negative. That of the tails is the share of a temperature that the particles
beyond the edge carry. Ringing blurs faint tails, so their reach is known only between two bounds. A box grows when it
is surely too short, and shrinks when it is surely too long.
"""

import math

import numpy as np

from parakin.case.resolution import points_key
from parakin.case.species import SpeciesCase
from parakin.case.species_grids import grids_of, inner_shares
from parakin.collision.equilibrium import Equilibrium
from parakin.collision.invariants import restore_bulk, top_up
from parakin.parallel.collective import on_root
from parakin.parallel.domain import Domain
from parakin.parallel.stack import AnyStack
from parakin.plasma.box import Box
from parakin.plasma.outline import Bulk
from parakin.simulation.species_diagnostics import Census, Health
from parakin.species import boxes
from parakin.species.exchange import Fluids, rates_of_change
from parakin.species.tails import Tail
from parakin.species.transfer import transfer
from parakin.stepping.base import Unstable
from parakin.storage.stored_field import interpolation_matrix
from parakin.support.arrays import Array

_NEGLIGIBLE_TAIL = 4e-5  # that of a Maxwellian whose edge is at 1e-5 of its peak, where a given box gets a warning
_LARGEST_TAIL = 1e-3  # however coarse the grid, since what a box cuts off never comes back
_OVER_THE_RINGING = 3.0  # how far a tail must stand out to be believed
_USUAL_ORDER = 8  # at which ringing falls with the spacing
_HEADROOM = 1.1  # of a box that grows, so that it lasts for more than a step
_WORTH_SHRINKING = _HEADROOM * boxes.MOST_OVERSIZE  # each move adds the error of an interpolation


def better_lengths(
    case: SpeciesCase, stack: AnyStack, f: Array, seen: Census, fluids: Fluids, span: float
) -> dict[str, float] | None:
    """The length of each species' box, or None if none should move. `span` is the time that is left of the run."""
    lengths = np.array([grid.length for grid in stack.grids.values()])
    points = list(case.points.values())
    at_least, at_most = _needed_lengths(case, stack, f, seen)
    is_short = lengths < np.minimum(at_least, _most_growth(case, seen, fluids))
    # Interpolation cannot sharpen what a coarse grid has blurred, so a box shrinks no further than a new run's would.
    for_a_new_run = boxes.maxwellian_reach(fluids) / inner_shares(case)
    wanted = np.where(is_short, _HEADROOM * at_least, np.maximum(at_most, for_a_new_run))
    if not (is_short | (lengths > _WORTH_SHRINKING * wanted)).any():
        return None

    # A box that looks too long may be just right for the heating that is to come.
    growth = on_root(stack.comm, lambda: boxes.coming_growth(case.composition, fluids, span * case.has_collisions))
    wanted = boxes.with_room(wanted, growth, np.sqrt(fluids.variances), points)
    moves = is_short | (lengths > _WORTH_SHRINKING * wanted)
    chosen = boxes.shared_lengths(np.where(moves, wanted, lengths), points, ~moves)
    return None if chosen == lengths.tolist() else dict(zip(case.species, chosen, strict=True))


def _needed_lengths(case: SpeciesCase, stack: AnyStack, f: Array, seen: Census) -> Array:
    """Two rows: the lower and the upper bound on the shortest box that holds each species in every cell."""
    bounds = []
    for name, values, inner_share in zip(case.species, stack.split(f), inner_shares(case), strict=True):
        domain = stack.cell.parts[name]
        if case.species[name].fixed or case.species[name].length:  # its box never moves
            bounds.append(np.full(2, stack.grids[name].length))
            continue
        tail_now = _allowed_tail(seen.health[name], refinement=1.0)
        tail_if_shrunk = _allowed_tail(seen.health[name], refinement=boxes.MOST_OVERSIZE)
        tails = _tails(domain, values)
        noise = _OVER_THE_RINGING * stack.max([max((tail.ringing for tail in tails), default=0.0)])[0]
        surely_too_much = min(tail_now + noise, _LARGEST_TAIL)
        clear_tail = max(noise, _LARGEST_TAIL)
        at_least = max((tail.least_reach(surely_too_much) for tail in tails), default=0.0)
        at_most = max((tail.most_reach(tail_if_shrunk, clear_tail) for tail in tails), default=0.0)
        bounds.append(stack.max([at_least, max(at_least, at_most)]) / inner_share)
    return np.transpose(bounds)


def _most_growth(case: SpeciesCase, seen: Census, fluids: Fluids) -> Array:
    """The longest box that each species can have come to need.

    Cooling drives no particle outwards. What then appears beyond a Maxwellian's reach is ringing, which a longer box
    would only feed. An applied field can draw out a true tail at any time.
    """
    plasma = case.composition
    if not case.has_collisions or plasma.field.any():
        return np.full(len(case.species), np.inf)
    reaches = boxes.maxwellian_reach(fluids)
    if seen.moments:
        widest = (Fluids(own.flow, own.temperatures.max(axis=1)) for own in seen.moments)
        reaches = np.array([boxes.maxwellian_reach(cells).max() for cells in widest])
    is_cooling = rates_of_change(plasma, fluids)[1] < 0
    return np.where(is_cooling, reaches / inner_shares(case), np.inf)


def _allowed_tail(health: Health, refinement: float) -> float:
    """The error of a spacing that is this many times finer than the present one, within the limits on a tail."""
    aliasing = math.exp(-((math.pi * health.resolution * refinement) ** 2) / 2)
    negative_share = health.negative / refinement**_USUAL_ORDER
    return min(max(aliasing, negative_share, _NEGLIGIBLE_TAIL), _LARGEST_TAIL)


def _tails(domain: Domain, f: Array) -> list[Tail]:
    """The tails along vx, vy and vz in each of this rank's cells."""
    cells = f.reshape(-1, *domain.shape)
    columns = cells.sum(axis=3)
    marginals = np.zeros((3, len(cells), domain.box.points))
    marginals[0][:, domain.slices[0]] = columns.sum(axis=2)
    marginals[1][:, domain.slices[1]] = columns.sum(axis=1)
    marginals[2][:, domain.slices[2]] = cells.sum(axis=(1, 2))
    return [Tail(marginal, domain.box) for marginal in domain.sum(marginals).reshape(-1, domain.box.points)]


def move(case: SpeciesCase, stack: AnyStack, f: Array, lengths: dict[str, float]) -> None:
    """Lay the stack out anew, with f in place. In each cell, each species keeps its particles, momentum and energy."""
    blocks, extras = stack.unpack(f), stack.extras(f).copy()
    with stack.in_groups():
        for name, old in stack.cell.parts.items():
            if lengths[name] != stack.grids[name].length:
                box = Box.cube(old.box.points, lengths[name])
                with Domain(box, old.comm, decomposition=old.decomposition) as new:
                    for cell in blocks[name].reshape(-1, *old.shape):
                        _move_cell(case, name, cell, old, new)
    stack.lay_out(grids_of(case, lengths))
    f[...] = stack.pack(blocks)
    stack.extras(f)[:] = extras


def _move_cell(case: SpeciesCase, name: str, f: Array, old: Domain, new: Domain) -> None:
    plasma = Equilibrium.of(old, f)
    # Stencils that moved inwards at the ends would carry the error of the bulk into the tails.
    matrix = interpolation_matrix(old.box.nodes, new.box.nodes)
    if old.box.points % 2 == 0:  # the first node has no mirror image, so what passed through it would drive a flow
        matrix[0, :] = 0
        matrix[:, 0] = 0
    f[...] = transfer(f[None], matrix, old)[0]
    if case.scheme.form == "log":
        np.maximum(f, 0, out=f)  # interpolation rings in the tails
    restore = top_up if case.space and case.scheme.form != "log" else restore_bulk  # filaments ring
    if not restore(new, f, Bulk(plasma.mass, plasma.mean, plasma.variance)):
        drift = np.linalg.norm(plasma.mean) / plasma.thermal_speed
        raise Unstable(
            f"{name}, which drift at {drift:.2g} thermal speeds, cannot be moved to a box that holds them; "
            f"start a new run with more {points_key(case, name)}"
        )
