"""Taking the error of an iterative solve out of the particles, the momentum and the energy of a cell."""

import numpy as np

from parakin.collision.invariants import add_invariants
from parakin.support.arrays import Array
from parakin.terms.equation import CellEquation


def conserve(equation: CellEquation, before: Array, f: Array, scratch: Array) -> None:
    """Make the invariants of the vector f differ from those `before` by just what has been supplied in between."""
    cell = equation.cell
    moving = cell.moving
    masses = equation.physics.plasma.masses[moving]
    densities = equation.fluids.densities[moving]
    flows = equation.fluids.flows[moving]
    variances = equation.fluids.variances[moving]
    with cell.group.stopwatch("local"):
        change = np.subtract(f, before, out=scratch)
        found = cell.invariants(change)
        supplied = cell.supplies(change)
        impulse, work = cell.field(change).impulse_and_work

        # Missing particles are like the others.
        of_a_particle = np.column_stack([np.ones(len(moving)), flows, 1.5 * variances + (flows**2).sum(axis=1) / 2])
        missing = ((supplied.gained - supplied.lost)[moving] - found[:, 0])[:, None] * of_a_particle

        # All species then share one change of flow, and one of temperature.
        lacking = supplied.momentum_and_energy + np.array([impulse, 0, 0, work]) - masses @ (found + missing)[:, 1:]
        momenta = np.outer(densities, lacking[:3] / (masses @ densities))
        kinetic_energies = (momenta * flows).sum(axis=1)
        heat = lacking[3] - masses @ kinetic_energies
        missing[:, 1:4] += momenta
        missing[:, 4] += kinetic_energies + heat * densities / densities.sum() / masses

        if not equation.own_field:  # whose work is not counted for each species
            uncounted = masses * (found + missing)[:, 4] - supplied.energy_from[moving].sum(axis=1)
            equation.collisions.count_exchange(uncounted, equation.fluids, cell.supplies(f))

        room = cell.split(scratch)
        for n, (a, part) in enumerate(cell.split(f).items()):
            add_invariants(cell.domains[a], part, missing[n], flows[n], np.sqrt(variances[n]), room[a])
