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
from scipy.special import chdtri

from parakin.case.species import SpeciesCase
from parakin.case.species_grids import grids_of, inner_shares
from parakin.collision.equilibrium import Equilibrium
from parakin.collision.invariants import restore_bulk, top_up
from parakin.parallel.collective import on_root
from parakin.parallel.domain import Domain
from parakin.parallel.stack import AnyStack
from parakin.plasma.grid import Grid
from parakin.plasma.outline import Bulk
from parakin.simulation.species_diagnostics import Census
from parakin.simulation.species_watch import points_key
from parakin.species import boxes
from parakin.species.exchange import Fluids
from parakin.species.transfer import transfer
from parakin.stepping.base import Unstable
from parakin.storage.stored_field import interpolation_matrix
from parakin.support.arrays import Array

_NEGLIGIBLE_TAIL = 4e-5  # that of a Maxwellian whose edge is at 1e-5 of its peak, where a given box gets a warning
_LARGEST_TAIL = 1e-3  # however coarse the grid, since what a box cuts off never comes back
_OVER_THE_RINGING = 3.0  # how far a tail must stand out to be believed
_LEFT_BY_A_MOVE = boxes.MOST_OVERSIZE**-8  # of the negative share, when a box shrinks at the usual order
_HEADROOM = 1.1  # of a new box, so that it lasts for more than a step


def better_lengths(
    case: SpeciesCase, stack: AnyStack, f: Array, seen: Census, fluids: Fluids, span: float
) -> dict[str, float] | None:
    """The length of each species' box, or None if none should move. `span` is the time that is left of the run."""
    lengths = np.array([part.grid.length for part in stack.parts.values()])
    points = list(case.points.values())
    at_least, at_most = _needed_lengths(case, stack, f, seen)
    is_short = lengths < at_least
    wanted = _HEADROOM * np.where(is_short, at_least, at_most)
    if not (is_short | (lengths > boxes.MOST_OVERSIZE * wanted)).any():
        return None

    # A box that looks too long may be just right for the heating that is to come.
    growth = on_root(stack.comm, lambda: boxes.coming_growth(case.composition, fluids, span * case.has_collisions))
    wanted = boxes.with_room(wanted, growth, fluids.variances, points)
    moves = is_short | (lengths > boxes.MOST_OVERSIZE * wanted)
    chosen = boxes.shared_lengths(np.where(moves, wanted, lengths), points, ~moves)
    return None if chosen == lengths.tolist() else dict(zip(case.species, chosen, strict=True))


def _needed_lengths(case: SpeciesCase, stack: AnyStack, f: Array, seen: Census) -> Array:
    """Two rows: the lower and the upper bound on the shortest box that holds each species in every cell."""
    bounds = []
    for name, values, inner_share in zip(case.species, stack.split(f), inner_shares(case), strict=True):
        domain = stack.cell.parts[name]
        if case.species[name].fixed or case.species[name].length:  # its box never moves
            bounds.append(np.full(2, domain.grid.length))
            continue
        health = seen.health[name]
        aliasing = math.exp(-((math.pi * health.resolution) ** 2) / 2)
        allowed_tail = min(max(aliasing, _LEFT_BY_A_MOVE * health.negative, _NEGLIGIBLE_TAIL), _LARGEST_TAIL)
        reaches = [_reach(marginal, domain.grid, allowed_tail) for marginal in _marginals(domain, values)]
        bounds.append(stack.max(np.reshape(reaches, (-1, 2)).max(axis=0, initial=0)) / inner_share)
    return np.transpose(bounds)


def _marginals(domain: Domain, f: Array) -> Array:
    """The distributions of vx, of vy and of vz in each of this rank's cells, as rows."""
    cells = f.reshape(-1, *domain.shape)
    columns = cells.sum(axis=3)
    marginals = np.zeros((3, len(cells), domain.grid.points))
    marginals[0][:, domain.slices[0]] = columns.sum(axis=2)
    marginals[1][:, domain.slices[1]] = columns.sum(axis=1)
    marginals[2][:, domain.slices[2]] = cells.sum(axis=(1, 2))
    return domain.sum(marginals).reshape(-1, domain.grid.points)


def _reach(marginal: Array, grid: Grid, allowed_tail: float) -> tuple[float, float]:
    """Bounds on the speed along one axis beyond which the particles carry `allowed_tail` of that axis' temperature."""
    flow = marginal @ grid.nodes / marginal.sum()
    heat = marginal * (grid.nodes - flow) ** 2
    thermal_speed = math.sqrt(heat.sum() / marginal.sum())
    distances = abs(np.arange(grid.points) - grid.points // 2)  # from v = 0, in spacings
    shares = np.bincount(distances, heat) / heat.sum()
    tails = shares[::-1].cumsum()[::-1]  # with their signs, so that most ringing cancels
    ringing = -shares[shares < 0].sum()

    # The tail reaches at least to where it first falls below what is allowed.
    at_least = grid.spacing * _crossing(np.minimum.accumulate(tails), allowed_tail)
    # Beyond the last place where it stands out from the ringing, it is taken to fall as a Maxwellian's does.
    clear_tail = min(max(_OVER_THE_RINGING * ringing, _LARGEST_TAIL), 1)
    clear = grid.spacing * _crossing(np.maximum.accumulate(tails[::-1])[::-1], clear_tail)
    at_most = clear + thermal_speed * (_maxwellian_reach(allowed_tail) - _maxwellian_reach(clear_tail))
    return at_least, max(at_least, at_most)


def _crossing(tails: Array, level: float) -> float:
    """Where falling tails pass this level, in spacings. Each begins half a spacing before its node."""
    logarithms = np.log(np.maximum(tails, level / 100))  # they fall exponentially, unless ringing takes them below 0
    return float(np.interp(-math.log(level), -logarithms, np.arange(len(tails)) - 0.5))


def _maxwellian_reach(tail: float) -> float:
    """In thermal speeds. A Maxwellian's heat is distributed over v^2 as chi^2 of three degrees of freedom."""
    return math.sqrt(chdtri(3, tail))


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
