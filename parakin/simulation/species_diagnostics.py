"""What is measured of several species at every step, in SI with temperatures in eV."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import constants

from parakin.collision.scheme import Discretisation
from parakin.collision.survey import survey
from parakin.parallel.domain import Domain
from parakin.parallel.stack import Stack
from parakin.plasma.coulomb import Composition
from parakin.simulation.diagnostics import Row, measure
from parakin.species.mixture import SUPPLY_SCALE
from parakin.support.arrays import Array

_MOMENTA = tuple(f"momentum_{axis}" for axis in "xyz")


@dataclass(frozen=True)
class Census:
    own: dict[str, Row]  # the columns of a lone species of unit mass, for each that is not fixed
    row: Row


def census(plasma: Composition, stack: Stack, f: Array, scheme: Discretisation, with_fixed: bool = False) -> Census:
    own, columns, masses = {}, {}, dict(zip(plasma.names, plasma.masses.tolist(), strict=True))
    for (name, values), is_fixed in zip(stack.unpack(f).items(), plasma.fixed, strict=True):
        if is_fixed and not with_fixed:
            continue
        domain = stack.parts[name]
        found = survey(domain, values, float(domain.max([values.max()])[0]), scheme.floor)
        row = own[name] = measure(domain, values, found, scheme.layers + 1)
        columns[f"{name}.density"] = row["mass"]
        columns |= {f"{name}.flow_{x}": row[f"momentum_{x}"] / row["mass"] for x in "xyz"}
        columns |= {f"{name}.temperature_{x}": row[f"temperature_{x}"] * masses[name] / constants.e for x in "xyz"}

    def weighed(key: str) -> float:
        return math.fsum(masses[name] * row[key] for name, row in own.items())

    totals = {key: weighed(key) for key in ("mass", *_MOMENTA, "energy")}
    supplied = (stack.extras(f) / SUPPLY_SCALE).tolist()
    totals |= {f"supplied_{key}": value for key, value in zip((*_MOMENTA, "energy"), supplied, strict=True)}
    totals["entropy"] = math.fsum(row["entropy"] for row in own.values())
    totals["min_f"] = min(row["min_f"] for row in own.values())
    totals |= {key: max(row[key] for row in own.values()) for key in ("max_f", "edge_f")}
    totals["negative_mass"] = max(row["negative_mass"] / row["mass"] for row in own.values())
    return Census(own, totals | columns)


def reach(domain: Domain, f: Array, share: float) -> float:
    """The largest component of a velocity at which f is above this share of its peak."""
    nodes, maxima = domain.grid.nodes, np.zeros((3, domain.grid.points))
    for row, own, others in zip(maxima, domain.slices, ((1, 2), (0, 2), (0, 1)), strict=True):
        row[own] = f.max(axis=others)
    # Between nodes a tail is taken to fall exponentially.
    heights = np.log(np.maximum(domain.max(maxima), 1e-6 * share * domain.max([f.max()])[0]))
    fine = np.linspace(nodes[0], nodes[-1], 32 * len(nodes))
    return max(abs(fine[np.interp(fine, nodes, row) > heights.max() + math.log(share)]).max() for row in heights)
