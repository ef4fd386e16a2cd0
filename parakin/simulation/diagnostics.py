"""The quantities that a run reports, as one table."""

import itertools
import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import partial

import numpy as np

from parakin.case.problem import Problem
from parakin.parallel.moments import Moments
from parakin.plasma.fusion import REACTIONS
from parakin.simulation.measuring import Measurement
from parakin.storage.units import unit_in_case
from parakin.support.arrays import Array
from parakin.terms.physics import Physics
from parakin.vlasov.field import field_energy, gauss_error

Row = dict[str, float]
_AXES = tuple(enumerate("xyz"))
# In SI, of the columns that the solver adds to those of a `Measurement`.
_UNMEASURED_UNITS = {
    "time": "s",
    **dict.fromkeys(("step", "evaluations", "local_evaluations", "coarsening"), "1"),
    **{reaction.column: "m-3 s-1" for reaction in REACTIONS},
}


@dataclass(frozen=True)
class Column:
    """One column of diagnostics.csv. Amounts are per volume, as means over the cells."""

    name: str
    unit: str  # in SI
    formula: Callable[[Measurement], float]


def columns_of(problem: Problem, physics: Physics) -> list[Column]:
    """The columns that apply to a problem, in the order in which released programs expect them."""
    has_supplies = problem.units.is_si or physics.is_driven or any(problem.plasma.magnetic_field)
    return _columns(problem, has_supplies)


def column_units(problem: Problem, names: Iterable[str]) -> dict[str, str]:
    """The units of those of these names that are columns of diagnostics.csv."""
    in_si = {column.name: column.unit for column in _columns(problem, has_supplies=True)} | _UNMEASURED_UNITS
    units = {name: unit_in_case(unit, problem.units.is_si) for name, unit in in_si.items()}
    units["wall_seconds"] = "s"
    return {name: units[name] for name in names if name in units}


def _columns(problem: Problem, has_supplies: bool) -> list[Column]:
    columns = [
        Column("mass", "kg m-3", partial(_total, lambda own: own.density)),
        *(Column(f"momentum_{x}", "kg m-2 s-1", partial(_total, partial(_particle_flux, k))) for k, x in _AXES),
        Column("energy", "J m-3", partial(_total, lambda own: own.energy)),
    ]
    if problem.case.space:
        columns += [
            Column("field_energy", "J m-3", lambda now: field_energy(now.field, problem.plasma)),
            Column("gauss_error", "1", _gauss_error),
        ]
    if has_supplies:
        columns += [
            *(Column(f"supplied_momentum_{x}", "kg m-2 s-1", partial(_supplied, k)) for k, x in _AXES),
            Column("supplied_energy", "J m-3", partial(_supplied, 3)),
        ]
    columns += [
        Column("entropy", "m-3", lambda now: math.fsum(own.entropy for own in now.surveys)),
        Column("min_f", "s3 m-6", lambda now: -max(own.dip for own in now.surveys)),
        Column("max_f", "s3 m-6", lambda now: max(own.peak for own in now.surveys)),
        Column("edge_f", "s3 m-6", lambda now: max(own.edges.max() for own in now.species.values())),
        Column("negative_mass", "1" if problem.units.is_si else "m-3", _negative_mass),
    ]
    for a in problem.plasma.moving:
        columns += _columns_of_a_species(problem, a)
    names = problem.plasma.names
    for a, b in itertools.permutations(range(len(names)), 2):
        if not problem.plasma.fixed[[a, b]].all():
            columns.append(Column(f"{names[a]}.energy_from_{names[b]}", "J m-3", partial(_energy_from, a, b)))
    return columns


def _columns_of_a_species(problem: Problem, a: int) -> Iterator[Column]:
    named = problem.members[a].naming.column
    degrees = problem.plasma.masses[a] / problem.units.degree
    if problem.units.is_si:  # in reduced units these are the mass and the momentum
        yield Column(named("density"), "m-3", lambda now: now.moments[a].density.mean())
        for k, x in _AXES:
            yield Column(named(f"flow_{x}"), "m s-1", partial(_mean_flow, a, k))
    for k, x in _AXES:
        yield Column(named(f"temperature_{x}"), "eV", partial(_mean_temperature, a, k, degrees))
    if any(member.terms for member in problem.members):
        yield Column(named("gained"), "m-3", lambda now: now.supplied.gained[a])
        yield Column(named("lost"), "m-3", lambda now: now.supplied.lost[a])


def _total(per_unit_mass: Callable[[Moments], Array], now: Measurement) -> float:
    """The sum over the moving species."""
    return math.fsum(now.problem.plasma.masses[a] * per_unit_mass(now.moments[a]).mean() for a in now.species)


def _particle_flux(axis: int, moments: Moments) -> Array:
    return moments.density * moments.flow[:, axis]


def _supplied(index: int, now: Measurement) -> float:
    return float(now.supplied.momentum_and_energy[index])


def _energy_from(a: int, b: int, now: Measurement) -> float:
    return float(now.supplied.energy_from[a, b])


def _mean_flow(a: int, axis: int, now: Measurement) -> float:
    return float(_particle_flux(axis, now.moments[a]).mean() / now.moments[a].density.mean())


def _mean_temperature(a: int, axis: int, degrees: float, now: Measurement) -> float:
    return float(degrees * now.moments[a].temperatures[:, axis].mean())


def _gauss_error(now: Measurement) -> float:
    """Over the mean charge of the species that has the most."""
    if not now.space.field:
        return 0.0
    plasma = now.problem.plasma
    largest_charge = abs(plasma.charges * [own.density.mean() for own in now.moments]).max() / plasma.permittivity
    return gauss_error(now.field, now.charge, now.space) / float(largest_charge)


def _negative_mass(now: Measurement) -> float:
    """With species, the largest share of any. In reduced units, the mass itself."""
    if now.problem.units.is_si:
        return max(own.negative_share for own in now.species.values())
    return abs(now.surveys[0].negative_mass)


def profiles_of(now: Measurement) -> dict[str, Array]:
    """The datasets of moments.h5: each moving species' moments in every cell, and the field."""
    problem = now.problem
    profiles: dict[str, Array] = {}
    for a in now.species:
        moments = now.moments[a]
        mass = problem.plasma.masses[a]
        degrees = mass / problem.units.degree
        own = {
            "density": moments.density,
            **{f"flow_{x}": moments.flow[:, k] for k, x in _AXES},
            "temperature": degrees * moments.temperature,
            **{f"temperature_{x}": degrees * moments.temperatures[:, k] for k, x in _AXES},
            "heat_flux": mass * moments.heat_flux,
        }
        profiles |= {problem.members[a].naming.column(name): values.copy() for name, values in own.items()}
    return profiles | {"electric_field": now.field.copy()}


def drifts(columns: Mapping[str, Array]) -> dict[str, Array]:
    """The relative change of each invariant since the first row of a run, less what has been supplied.

    The scales are the first density and all that was gained, the mass times the r.m.s. speed, and the total energy.
    The drift of the mass is that of the worst species.
    """

    def change(values: Array) -> Array:
        return np.asarray(abs(values - values[0]))

    of_particles = []
    for name in [name for name in columns if name.endswith(".density")] or ["mass"]:
        prefix = name.removesuffix("density") if name != "mass" else ""
        gained = columns.get(f"{prefix}gained", 0)
        unexplained = columns[name] - gained + columns.get(f"{prefix}lost", 0)
        of_particles.append(change(unexplained) / (columns[name][0] + np.max(gained)))
    of_momentum = [change(columns[f"momentum_{x}"] - columns.get(f"supplied_momentum_{x}", 0)) for x in "xyz"]
    return {
        "mass": np.max(of_particles, axis=0),
        "momentum": np.max(of_momentum, axis=0) / momentum_scale(columns),
        "energy": change(_total_energy(columns) - columns.get("supplied_energy", 0)) / _energy_scale(columns),
    }


def momentum_scale(columns: Mapping[str, Array]) -> float:
    """The mass times the r.m.s. speed."""
    has_source = any(np.any(values) for name, values in columns.items() if name.rpartition(".")[2] == "gained")
    mass = columns["mass"].max() if has_source else columns["mass"][0]
    return math.sqrt(2 * mass) * math.sqrt(_energy_scale(columns))


def _total_energy(columns: Mapping[str, Array]) -> Array:
    return columns["energy"] + columns.get("field_energy", 0)


def _energy_scale(columns: Mapping[str, Array]) -> float:
    energy = abs(_total_energy(columns))
    return float(energy.max() if "supplied_energy" in columns else energy[0]) or 1.0
