"""From a case with species to the grids that it starts on."""

from collections.abc import Mapping

import numpy as np
from mpi4py import MPI

from parakin.case.reduced import reduced
from parakin.case.resolution import UNRESOLVED, narrowest_width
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
_USUAL_BOX = 14  # in thermal speeds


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
    fluids = starting_fluids(case)
    points = list(case.points.values())
    is_given = np.array([bool(own.length) for _, own in every])
    shares = inner_shares(case)
    tight = np.array([own.length or _reach(case, name) / x for (name, own), x in zip(every, shares, strict=True)])
    growth = np.where(is_given, 1, boxes.coming_growth(case.composition, fluids, span))
    widths = np.array([narrowest_width(own.shape, case.space) for _, own in every])
    lengths = boxes.shared_lengths(boxes.with_room(tight, growth, widths, points), points, is_given)
    return dict(zip(case.species, lengths, strict=True))


def _check_given_lengths(case: SpeciesCase) -> None:
    """Refuse those that no start could fit, and that are probably in other units."""
    for name, own in case.species.items():
        thermal_speed = own.variance**0.5
        if not own.length:
            continue
        speeds = own.length / thermal_speed
        usual = _USUAL_BOX * thermal_speed + 3 * max(map(abs, own.shape.drift))
        if speeds <= 2 or (speeds >= case.points[name] / UNRESOLVED and own.length > 1.5 * usual):
            fault = f"the grid does not resolve {name}" if speeds > 2 else f"{name} do not fit in their box"
            remedy = f"set species.{name}.length to about {usual:.1e} m/s, or leave it out"
            raise InputError(f"{fault} (it spans {speeds:.3g} thermal speeds); {remedy}")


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
