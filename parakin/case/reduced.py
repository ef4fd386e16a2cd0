"""One species under a learned kernel, as the same plasma in the reduced units that the kernel was trained in."""

import math
from dataclasses import dataclass
from typing import Self

from scipy import constants

from parakin.case.loading import build_case
from parakin.case.settings import Case
from parakin.case.species import SpeciesCase
from parakin.plasma.distributions import Shape
from parakin.plasma.species import Species

_TIMES = (("time", "end"), ("time", "step"), ("output", "every"), ("output", "moments_every"))


@dataclass(frozen=True)
class Units:
    """In SI."""

    radius: float  # Wigner and Seitz's
    frequency: float  # of the plasma

    @classmethod
    def of(cls, own: Species) -> Self:
        square = own.density * (own.charge_in_e * constants.e) ** 2 / (constants.epsilon_0 * own.kilograms)
        return cls(math.cbrt(3 / (4 * math.pi * own.density)), math.sqrt(square))

    @property
    def speed(self) -> float:
        return self.radius * self.frequency


def reduced(case: SpeciesCase, length: float | None = None) -> tuple[Case, Units]:
    """A Maxwellian stands in for a start from a file, which needs the `length` of its box, in m/s."""
    ((name, own),), tables = case.species.items(), case.as_tables()
    units, start = Units.of(own), own.shape.model_dump(mode="json", exclude_none=True, exclude={"mass"})
    start |= {"temperature": own.variance / units.speed**2, "drift": [u / units.speed for u in start["drift"]]}
    if start.get("wave", {}).get("of", "").startswith("drift"):
        start["wave"]["amplitude"] /= units.speed
    length = own.length if isinstance(own.initial, Shape) else length or own.length
    grid = tables["grid"] | {"points": case.points[name], "length": length / units.speed if length else "auto"}
    if isinstance(onset := tables["kernel"]["onset"], dict):
        onset["time"] *= units.frequency
    tables["output"]["every"] = case.output_interval
    for section, key in _TIMES:
        if key in tables[section]:
            tables[section][key] *= units.frequency
    if case.space:
        tables["space"]["length"] /= units.radius
    kept = {section: table for section, table in tables.items() if section not in ("species", "applied")}
    return build_case(kept | {"initial": start, "grid": grid}), units
