"""Moving species to new boxes when they have heated, cooled or drifted out of what their old ones can hold."""

import math

import numpy as np

from parakin.case.species import SpeciesCase
from parakin.case.species_grids import grids_of, inner_shares
from parakin.collision.equilibrium import Equilibrium
from parakin.collision.invariants import restore_bulk
from parakin.parallel.collective import on_root
from parakin.parallel.domain import Domain
from parakin.parallel.stack import Stack
from parakin.plasma.outline import Bulk
from parakin.simulation.diagnostics import EDGE_SHARE
from parakin.simulation.species_diagnostics import Census, reach
from parakin.species import boxes
from parakin.species.exchange import Fluids
from parakin.species.transfer import lagrange, transfer, within
from parakin.stepping.base import Unstable
from parakin.support.arrays import Array

# Tails below this share of the peak may be the scheme's error, so a box is judged by what lies above it.
_TRUSTED = 1e-3
_TAIL = math.sqrt(math.log(boxes.HELD_SHARE) / math.log(_TRUSTED))
_FULL, _ROOMY, _WIDER = 0.9, 1.55, 1.15  # what f needs over its box; its box over that; a new box over the old
_LOST_AT_THE_EDGE, _LOST_NEGATIVE, _LOST_SPEED = 2e-2, 2e-2, 0.45  # of the peak, of the mass, and of the spacing


def better_lengths(
    case: SpeciesCase, stack: Stack, f: Array, seen: Census, fluids: Fluids, span: float
) -> dict[str, float] | None:
    """None while the present ones will do. `span` is what is left of the run."""
    lengths, shares = np.array([part.grid.length for part in stack.parts.values()]), inner_shares(case)
    wanted, maxwellian = lengths.copy(), boxes.maxwellian_reach(fluids) / shares
    for n, ((name, own), values) in enumerate(zip(case.species.items(), stack.split(f), strict=True)):
        if own.fixed or own.length:
            continue
        row, needed = seen.own[name], _TAIL * reach(stack.parts[name], values, _TRUSTED) / shares[n]
        if needed > _FULL * lengths[n] and row["edge_f"] > 0.8 * EDGE_SHARE * row["max_f"]:
            wanted[n] = max(_WIDER * lengths[n], needed)
        elif lengths[n] > _ROOMY * needed:
            wanted[n] = 1.05 * needed
    if (stays := wanted == lengths).all():
        return None
    growth = on_root(stack.comm, lambda: boxes.coming_growth(case.composition, fluids, span))
    wanted = np.where(wanted > lengths, np.maximum(wanted, np.minimum(growth * maxwellian, 2 * wanted)), wanted)
    chosen = boxes.shared_lengths(wanted, list(case.points.values()), stays)
    return None if chosen == lengths.tolist() else dict(zip(case.species, chosen, strict=True))


def move(case: SpeciesCase, stack: Stack, f: Array, lengths: dict[str, float]) -> None:
    """Lay the stack out anew, with f in place. Each species keeps its particles, momentum and energy."""
    old, blocks, extras = stack.parts, stack.unpack(f), stack.extras(f).copy()
    grids = grids_of(case, lengths)
    for name, domain in old.items():
        if lengths[name] == domain.grid.length:
            continue
        plasma, grid = Equilibrium.of(domain, blocks[name]), domain.grid.model_copy(update={"length": lengths[name]})
        matrix = lagrange(domain.grid.nodes, grid.nodes) * within(grid.nodes, domain.grid.nodes)[:, None]
        blocks[name] = np.ascontiguousarray(transfer(blocks[name][None], matrix, domain)[0])
        if case.scheme.form == "log":
            np.maximum(blocks[name], 0, out=blocks[name])  # interpolation rings in the tails
        with Domain(grid, stack.comm) as new:
            if not restore_bulk(new, blocks[name], Bulk(plasma.mass, plasma.mean, plasma.variance)):
                raise Unstable(f"{name} cannot be moved to a box that holds them; raise species.{name}.points")
    stack.lay_out(grids)
    stack.release(old)
    f[...] = stack.pack(blocks)
    stack.extras(f)[:] = extras


def why_lost(case: SpeciesCase, stack: Stack, seen: Census) -> str:
    """What shows that a species is beyond its grid, with the remedy; or nothing."""
    for name, row in seen.own.items():
        key, spacing = f"species.{name}", stack.parts[name].grid.spacing
        free = f", or leave out {key}.length, so that the box can follow" * bool(case.species[name].length)
        if (edge := row["edge_f"] / row["max_f"]) > _LOST_AT_THE_EDGE:
            return f"{name} do not fit in their box ({edge:.0%} of the peak is at its edge); raise {key}.length{free}"
        speed = math.sqrt(max(0, min(row[f"temperature_{axis}"] for axis in "xyz"))) / spacing
        if (negative := row["negative_mass"] / row["mass"]) > _LOST_NEGATIVE or speed < _LOST_SPEED:
            found = f"their thermal speed is {speed:.2g} of the spacing, and {negative:.0%} of their mass is negative"
            return f"the grid does not resolve {name} ({found}); raise {key}.points{free}"
    return ""
