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
_UNRESOLVED, _USUAL_BOX = 0.4, 14  # a thermal speed over the spacing; a box over a thermal speed


def starting_fluids(case: SpeciesCase) -> Fluids:
    every = case.species.values()
    return Fluids(np.array([own.shape.drift for own in every]), np.array([own.variance for own in every]))


def inner_shares(case: SpeciesCase) -> Array:
    return np.array([boxes.inner_share(points, case.scheme.order // 2) for points in case.points.values()])


def starting_lengths(case: SpeciesCase) -> dict[str, float]:
    """On one rank, since it reads any files."""
    every, span = case.species.items(), case.time.end * (case.has_collisions and not case.is_learned)
    _check_lengths(case, {name: own.length for name, own in every if own.length})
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
    lengths = boxes.shared_lengths(boxes.with_room(tight, growth, fluids.variances, points), points, is_given)
    _check_lengths(case, chosen := dict(zip(case.species, lengths, strict=True)))
    return chosen


def _check_lengths(case: SpeciesCase, lengths: Mapping[str, float]) -> None:
    """Refuse those that no start could fit. A closer look needs the grid."""
    for name, length in lengths.items():
        own, key = case.species[name], f"species.{name}.length"
        if not 2 < (speeds := length / own.variance**0.5) < case.points[name] / _UNRESOLVED:
            fault = f"the grid does not resolve {name}" if speeds > 2 else f"{name} do not fit in their box"
            remedy = f"set {key} to about {_USUAL_BOX * own.variance**0.5:.1e} m/s, or leave it out"
            if not own.length:
                remedy = f"raise species.{name}.points to about {speeds:.0f}, since every box is centred on v = 0"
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
