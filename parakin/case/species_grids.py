"""From a case with species to the grids that it starts on, and to an account of it in a physicist's terms."""

import math
from collections.abc import Mapping

import numpy as np
from mpi4py import MPI
from scipy import constants

from parakin.case.reduced import reduced_account
from parakin.case.species import SpeciesCase
from parakin.parallel.stack import Stack
from parakin.plasma.coulomb import is_electron
from parakin.plasma.grid import Grid
from parakin.species import boxes
from parakin.species.exchange import Fluids
from parakin.support.arrays import Array

_LANDAU = "Landau's operator"
_SLOWEST_DRIFT = 1e-3  # in thermal speeds
_WEAK_COUPLING, _LEAST_LOGARITHM = 0.1, 2.0
RELATIVISTIC, _DEGENERATE = 0.2, 3.0  # the thermal speed over c; the temperature over Fermi's


def starting_fluids(case: SpeciesCase) -> Fluids:
    every = case.species.values()
    return Fluids(np.array([own.shape.drift for own in every]), np.array([own.variance for own in every]))


def inner_shares(case: SpeciesCase) -> Array:
    return np.array([boxes.inner_share(points, case.scheme.order // 2) for points in case.points.values()])


def starting_lengths(case: SpeciesCase) -> dict[str, float]:
    growth = boxes.coming_growth(case.composition, starting_fluids(case), case.time.end) / inner_shares(case)
    every = list(case.species.values())
    wanted = np.array([own.length or boxes.reach_of(own.shape) * more for own, more in zip(every, growth, strict=True)])
    lengths = boxes.shared_lengths(wanted, list(case.points.values()), np.array([bool(own.length) for own in every]))
    return dict(zip(case.species, lengths, strict=True))


def grids_of(case: SpeciesCase, lengths: Mapping[str, float]) -> dict[str, Grid]:
    return {n: case.grid.model_copy(update={"points": p, "length": lengths[n]}) for n, p in case.points.items()}


def stack_of(case: SpeciesCase, lengths: Mapping[str, float], comm: MPI.Intracomm, threads: int = 1) -> Stack:
    densities = {name: own.density for name, own in case.species.items()}
    return Stack(grids_of(case, lengths), densities, comm, case.scheme.order // 2, threads)


def tolerance_of(case: SpeciesCase) -> float:
    """So that it holds for each species. A weak field moves f only slightly, and that motion is what matters."""
    plasma, (flows, variances) = case.composition, starting_fluids(case)
    pull = np.linalg.norm(plasma.field) * abs(plasma.charges) / plasma.masses / np.sqrt(variances)
    drift = (pull / plasma.collision_rates(variances, flows))[~plasma.fixed].max()
    return case.time.tolerance / len(plasma.names) * (min(max(drift, _SLOWEST_DRIFT), 1) if drift else 1)


def account(case: SpeciesCase, lengths: Mapping[str, float]) -> str:
    """What the case was understood as. The thermal speeds and the times are those of the start."""
    if case.is_learned:
        return reduced_account(case)
    plasma, (flows, variances) = case.composition, starting_fluids(case)
    rates, couplings = plasma.slowing_rates(variances, flows), plasma.couplings(variances)
    rows = [
        ["species", "mass/u", "charge/e", "density/m^-3", "T/eV", "sqrt(T/m)/(m/s)", "box/(m/s)", "points", "Gamma"]
    ]
    for n, (name, own) in enumerate(case.species.items()):
        numbers = own.mass_in_u, own.charge_in_e, own.density, own.temperature, own.variance**0.5, lengths[name]
        cells = [f"{value:.4g}" for value in numbers] + [str(case.points[name]), f"{couplings[n]:.2g}"]
        rows.append([name + " (fixed)" * own.fixed, *cells])
    pairs = [["among", *plasma.names]]
    for name, logarithms, own_rates in zip(plasma.names, plasma.logarithms, rates, strict=True):
        pairs.append([name, *(f"{x:.3g}, {1 / rate:.3g} s" for x, rate in zip(logarithms, own_rates, strict=True))])
    return "\n".join([*_aligned(rows), "Coulomb logarithms and collision times:", *_aligned(pairs)])


def _aligned(rows: list[list[str]]) -> list[str]:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ["  ".join(cell.ljust(width) for cell, width in zip(row, widths, strict=True)).rstrip() for row in rows]


def doubts(case: SpeciesCase) -> list[str]:
    """Where the kernel does not hold."""
    plasma, found = case.composition, []
    couplings = plasma.couplings(starting_fluids(case).variances)
    for n, (name, own) in enumerate(case.species.items()):
        fermi = (constants.hbar * math.cbrt(3 * math.pi**2 * own.density)) ** 2 / (2 * own.kilograms * constants.e)
        reasons = {
            f"their coupling is {couplings[n]:.2g}": couplings[n] > _WEAK_COUPLING and not case.is_learned,
            f"a Coulomb logarithm is {plasma.logarithms[n].min():.2g}": plasma.logarithms[n].min() < _LEAST_LOGARITHM
            and not case.is_learned,
            f"their thermal speed is {own.variance**0.5 / constants.c:.2g} c": own.variance**0.5
            > RELATIVISTIC * constants.c,
            f"their Fermi energy is {fermi:.3g} eV": is_electron(own) and own.temperature < _DEGENERATE * fermi,
        }
        if given := [reason for reason, holds in reasons.items() if holds]:
            found.append(
                f"{'the kernel' if case.is_learned else _LANDAU} does not hold for {name}: {', and '.join(given)}"
            )
    return found
