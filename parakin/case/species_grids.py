"""From a case with species to the grids that it starts on."""

from collections.abc import Mapping

import numpy as np
from mpi4py import MPI

from parakin.case.reduced import reduced
from parakin.case.species import SpeciesCase
from parakin.case.species_files import look_into
from parakin.case.start import start_files
from parakin.parallel.stack import AnyStack, LineStack, Stack
from parakin.plasma.distributions import Shape
from parakin.plasma.grid import Grid
from parakin.plasma.space import Wave
from parakin.species import boxes
from parakin.species.exchange import Fluids
from parakin.support.arrays import Array
from parakin.support.errors import InputError

_SLOWEST_DRIFT = 1e-3  # in thermal speeds
_UNRESOLVED, _USUAL_BOX = 0.25, 14  # a thermal speed over the spacing; a box over a thermal speed


def starting_fluids(case: SpeciesCase) -> Fluids:
    every = case.species.values()
    return Fluids(np.array([own.shape.drift for own in every]), np.array([own.variance for own in every]))


def inner_shares(case: SpeciesCase) -> Array:
    return np.array([boxes.inner_share(points, case.scheme.order // 2) for points in case.points.values()])


def starting_lengths(case: SpeciesCase) -> dict[str, float]:
    """On one rank, since it reads any files."""
    every, span = case.species.items(), case.time.end * (case.has_collisions and not case.is_learned)
    _check_given_lengths(case)
    if case.is_learned and not start_files(case):
        plain, units = reduced(case)
        return dict.fromkeys(case.species, plain.grid.length * units.speed)
    for name, own in every:
        if own.length and not isinstance(own.initial, Shape):
            look_into(case, name)  # so that a plan, too, refuses a bad file
    growth = boxes.coming_growth(case.composition, starting_fluids(case), span) / inner_shares(case)
    wanted = np.array(
        [own.length or _reach(case, name) * more for (name, own), more in zip(every, growth, strict=True)]
    )
    lengths = boxes.shared_lengths(wanted, list(case.points.values()), np.array([bool(own.length) for _, own in every]))
    return dict(zip(case.species, lengths, strict=True))


def _check_given_lengths(case: SpeciesCase) -> None:
    """Refuse those that no start could fit. A closer look needs the grid."""
    for name, own in case.species.items():
        speed, points = own.variance**0.5, case.points[name]
        if own.length and not 2 * speed < own.length < points * speed / _UNRESOLVED:
            fault = f"the grid does not resolve {name}" if own.length > 2 * speed else f"{name} do not fit in their box"
            raise InputError(
                f"{fault}: species.{name}.length is {own.length:.3g} m/s, and their thermal speed {speed:.3g} m/s; "
                f"give about {_USUAL_BOX * speed:.1e}, or leave it out"
            )


def _reach(case: SpeciesCase, name: str) -> float:
    if not isinstance((own := case.species[name]).initial, Shape):
        return look_into(case, name).reach
    if not case.space:
        return boxes.reach_of(own.shape)
    # A few cells have the crest and the trough, so that the runs of a study in cells share their boxes.
    few = case.space.model_copy(update={"cells": 4 * (own.initial.wave or Wave()).mode})
    _, temperatures, drifts = own.shape.along(few)
    widest = {"temperature": float(temperatures.max()), "drift": tuple(abs(drifts).max(axis=0))}
    return boxes.reach_of(own.shape.model_copy(update=widest))


def grids_of(case: SpeciesCase, lengths: Mapping[str, float]) -> dict[str, Grid]:
    return {n: case.grid.model_copy(update={"points": p, "length": lengths[n]}) for n, p in case.points.items()}


def stack_of(case: SpeciesCase, lengths: Mapping[str, float], comm: MPI.Intracomm, threads: int = 1) -> AnyStack:
    densities = {name: own.density for name, own in case.species.items()}
    given = grids_of(case, lengths), densities, comm, case.scheme.order // 2, threads
    return LineStack(case.space, *given) if case.space else Stack(*given)


def field_drifts(case: SpeciesCase) -> Array:
    """The thermal speeds that the applied field gives each species in a collision time."""
    plasma, (flows, variances) = case.composition, starting_fluids(case)
    pull = np.linalg.norm(plasma.field) * abs(plasma.charges) / plasma.masses / np.sqrt(variances)
    return np.asarray(pull / plasma.collision_rates(variances, flows) * ~plasma.fixed)


def tolerance_of(case: SpeciesCase) -> float:
    """So that it holds for each species. A weak field moves f only slightly, and that motion is what matters."""
    drift = float(field_drifts(case).max())
    return case.time.tolerance / len(case.species) * (min(max(drift, _SLOWEST_DRIFT), 1) if drift else 1)
