"""What is measured of several species at every step, in SI with temperatures in eV."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import constants

from parakin.case.species import SpeciesCase
from parakin.collision.survey import survey
from parakin.parallel.domain import Domain
from parakin.parallel.line import Line
from parakin.parallel.stack import AnyStack, LineStack
from parakin.simulation.diagnostics import Row, measure
from parakin.simulation.line_diagnostics import measure_line
from parakin.species.mixture import SUPPLY_SCALE
from parakin.support.arrays import Array
from parakin.vlasov.field import gauss_error
from parakin.vlasov.moments import Moments
from parakin.vlasov.motion import charge_of

_MOMENTA = tuple(f"momentum_{axis}" for axis in "xyz")


class Health(NamedTuple):
    """How well a grid holds its species. In space, all but the negative mass are of the worst cell."""

    edge: float  # the largest f there, over the peak
    dip: float  # the same for the most negative f
    negative: float  # share of the mass
    resolution: float  # the lowest thermal speed, over the spacing
    speed: float  # r.m.s., along an axis


@dataclass(frozen=True)
class Census:
    health: dict[str, Health]  # of each that is not fixed
    row: Row
    moments: list[Moments]  # of all species, in space


def census(case: SpeciesCase, stack: AnyStack, f: Array, with_fixed: bool = False) -> Census:
    own, health, moments, columns = {}, {}, [], {}
    for (name, species), stored in zip(case.species.items(), stack.split(f), strict=True):
        is_counted = with_fixed or not species.fixed
        if isinstance(stack, LineStack):
            moments.append(Moments.of(stack.parts[name], stored))
            if is_counted:
                own[name], health[name] = _of_a_line(case, stack.parts[name], stored, moments[-1])
        elif is_counted:
            own[name], health[name] = _of_a_cell(case, stack.parts[name], stack.units[name] * stored)
    for name, row in own.items():
        columns[f"{name}.density"], in_ev = row["mass"], case.species[name].kilograms / constants.e
        columns |= {f"{name}.flow_{x}": row[f"momentum_{x}"] / (row["mass"] or math.nan) for x in "xyz"}
        columns |= {f"{name}.temperature_{x}": row[f"temperature_{x}"] * in_ev for x in "xyz"}

    def weighed(key: str) -> float:
        return math.fsum(case.species[name].kilograms * row[key] for name, row in own.items())

    totals = {key: weighed(key) for key in ("mass", *_MOMENTA, "energy")}
    totals |= dict.fromkeys(("field_energy", "gauss_error") * bool(moments), 0.0)
    supplied = (stack.extras(f) / SUPPLY_SCALE).tolist()
    totals |= {f"supplied_{key}": value for key, value in zip((*_MOMENTA, "energy"), supplied, strict=True)}
    totals["entropy"] = math.fsum(row["entropy"] for row in own.values())
    totals["min_f"] = min(row["min_f"] for row in own.values())
    totals |= {key: max(row[key] for row in own.values()) for key in ("max_f", "edge_f")}
    totals["negative_mass"] = max(each.negative for each in health.values())
    return Census(health, totals | columns, moments)


def _of_a_cell(case: SpeciesCase, domain: Domain, f: Array) -> tuple[Row, Health]:
    found = survey(domain, f, float(domain.max([f.max()])[0]), case.scheme.floor)
    row = measure(domain, f, found, case.scheme.order // 2 + 1)
    coldest = math.sqrt(max(0, min(row[f"temperature_{axis}"] for axis in "xyz"))) / domain.box.spacing
    shares = row["edge_f"] / row["max_f"], -row["min_f"] / row["max_f"], row["negative_mass"] / row["mass"]
    return row, Health(*shares, coldest, math.sqrt(2 * row["energy"] / (3 * row["mass"])))


def _of_a_line(case: SpeciesCase, line: Line, f: Array, moments: Moments) -> tuple[Row, Health]:
    found = measure_line(line, f, float(line.max([f.max(initial=0)])[0]), case, moments)
    with np.errstate(all="ignore"):  # what is no number counts as the worst
        signs = found.edges / found.cells.peak, found.cells.dip / found.cells.peak, -moments.temperatures
        edge, dip, cold, fast = (float(np.fmin(x, np.inf).max()) for x in (*signs, moments.energy / moments.density))
    row, coldest = found.row(), math.sqrt(max(-cold, 0)) / line.box.spacing
    return row, Health(edge, dip, row["negative_mass"] / row["mass"], coldest, math.sqrt(abs(fast) / 1.5))


def with_field(seen: Census, case: SpeciesCase, field: Array) -> Census:
    """The error in Gauss's law is over the mean charge density of the species that has the most."""
    if not (case.space and case.space.field):
        return seen
    plasma = case.composition
    usual = float(abs(plasma.charges * plasma.densities).max()) / constants.epsilon_0
    error = gauss_error(field, charge_of(plasma, seen.moments), case.space, usual)
    energy = constants.epsilon_0 * float((field**2).mean()) / 2
    return replace(seen, row=seen.row | {"field_energy": energy, "gauss_error": error})


def profiles_of(case: SpeciesCase, seen: Census, field: Array) -> dict[str, Array]:
    """The datasets of moments.h5."""
    profiles = {}
    for (name, own), moments in zip(case.species.items(), seen.moments, strict=False):
        factors = {"temperature": own.kilograms / constants.e, "heat": own.kilograms}
        for key, values in moments.by_name().items() if not own.fixed else ():
            profiles[f"{name}.{key}"] = values * factors.get(key.partition("_")[0], 1.0)
    return profiles | ({"electric_field": field.copy()} if case.space else {})
