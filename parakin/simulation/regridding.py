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
from parakin.simulation.species_watch import points_key
from parakin.species import boxes
from parakin.species.exchange import Fluids
from parakin.species.transfer import lagrange, transfer, within
from parakin.stepping.base import Unstable
from parakin.support.arrays import Array

# A box is judged by the part of f above this share of its peak, and well above its ringing, with a Gaussian tail added.
_TRUSTED, _OVER_THE_RINGING = (1e-3, 0.05), 10.0
_ROOMY = 1.35  # a box, over what f needs
_WIDER, _SPARE = 1.15, 1.03  # a new box, over the old one and over what f needs


def better_lengths(
    case: SpeciesCase, stack: Stack, f: Array, seen: Census, fluids: Fluids, span: float
) -> dict[str, float] | None:
    """None while the present ones will do. `span` is what is left of the run."""
    lengths, shares = np.array([part.grid.length for part in stack.parts.values()]), inner_shares(case)
    needed, at_the_edge = lengths.copy(), np.zeros(len(lengths), bool)
    for n, ((name, own), values) in enumerate(zip(case.species.items(), stack.split(f), strict=True)):
        if not (own.fixed or own.length):
            row = seen.own[name]
            level = float(np.clip(-_OVER_THE_RINGING * row["min_f"] / row["max_f"], *_TRUSTED))
            tail = math.sqrt(math.log(boxes.HELD_SHARE) / math.log(level))
            needed[n] = tail * reach(stack.parts[name], values, level) / shares[n]
            at_the_edge[n] = row["edge_f"] > 0.8 * EDGE_SHARE * row["max_f"]
    is_roomy, is_far_over = lengths > _ROOMY * needed, needed > _WIDER * lengths
    is_full = is_far_over | at_the_edge & (needed > lengths)
    if not (is_full | is_roomy).any():
        return None
    growth = on_root(stack.comm, lambda: boxes.coming_growth(case.composition, fluids, span))
    # What is about to cool needs both signs: its ringing may reach the edge, or its tail be steeper than a Gaussian's.
    stays = ~(is_roomy | is_full & (growth > 1.001) | is_far_over & at_the_edge)
    wanted = np.where(stays, lengths, np.maximum(needed * np.maximum(growth, _SPARE), is_full * _WIDER * lengths))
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
                drift = np.linalg.norm(plasma.mean) / plasma.thermal_speed
                raise Unstable(
                    f"{name}, which drift at {drift:.2g} thermal speeds, cannot be moved to a box that holds them; "
                    f"start a new run with more {points_key(case, name)}"
                )
    stack.lay_out(grids)
    stack.release(old)
    f[...] = stack.pack(blocks)
    stack.extras(f)[:] = extras
