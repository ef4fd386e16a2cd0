"""One species under a learned kernel, as the same plasma in the reduced units that the kernel was trained in."""

import math
from dataclasses import dataclass
from typing import Self

from scipy import constants

from parakin.case.loading import build_case
from parakin.case.settings import Case
from parakin.case.species import SpeciesCase
from parakin.plasma.species import Species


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


def reduced(case: SpeciesCase) -> tuple[Case, Units]:
    ((name, own),), tables = case.species.items(), case.as_tables()
    units = Units.of(own)
    start = tables["species"][name]["initial"] | {"temperature": own.variance / units.speed**2}
    start["drift"] = [u / units.speed for u in start["drift"]]
    grid = tables["grid"] | {"points": case.points[name], "length": own.length / units.speed if own.length else "auto"}
    time = tables["time"] | {
        key: tables["time"][key] * units.frequency for key in tables["time"].keys() & {"end", "step"}
    }
    if isinstance(onset := tables["kernel"]["onset"], dict):
        onset["time"] *= units.frequency
    output = {"every": case.output_interval * units.frequency}
    kept = {section: tables[section] for section in ("kernel", "scheme")}
    return build_case(kept | {"initial": start, "grid": grid, "time": time, "output": output}), units


def reduced_account(case: SpeciesCase) -> str:
    (plain, units), ((name, own),) = reduced(case), case.species.items()
    return (
        f"{name}: thermal speed {own.variance**0.5:.4g} m/s, in a box of {plain.grid.length * units.speed:.4g} m/s on "
        f"{plain.grid.points} points\ncoupling {units.speed**2 / (3 * own.variance):.4g}, for the kernel "
        f"{getattr(case.kernel, 'file', '')}; a = {units.radius:.4g} m, and 1 / omega_p = {1 / units.frequency:.4g} s"
    )
