"""From LAMMPS unit styles to reduced units: length a (the Wigner-Seitz radius) and time 1 / omega_p."""

import math
from dataclasses import dataclass
from typing import NamedTuple, Self

from scipy import constants


class Style(NamedTuple):
    coulomb: float  # q^2 / r in units of mass * velocity^2, for unit q and r
    length: str
    time: str


_ATOMIC = constants.e**2 / (4 * math.pi * constants.epsilon_0 * constants.angstrom) * constants.N_A / constants.gram
STYLES = {
    "lj": Style(1.0, "sigma", "tau"),
    "real": Style(_ATOMIC * (constants.femto / constants.angstrom) ** 2, "Angstrom", "fs"),
    "metal": Style(_ATOMIC * (constants.pico / constants.angstrom) ** 2, "Angstrom", "ps"),
    "si": Style(1 / (4 * math.pi * constants.epsilon_0), "m", "s"),
    "cgs": Style(1.0, "cm", "s"),
}


@dataclass(frozen=True)
class Scales:
    """The reduced units, measured in the input's own."""

    density: float = 3 / (4 * math.pi)
    velocity: float = 1.0
    time: float = 1.0
    length_name: str = "a"
    time_name: str = "(1/omega_p)"

    @classmethod
    def of_plasma(cls, style: Style, density: float, mass: float, charge: float) -> Self:
        frequency = math.sqrt(4 * math.pi * density * style.coulomb / mass) * abs(charge)
        radius = (3 / (4 * math.pi * density)) ** (1 / 3)
        return cls(density, radius * frequency, 1 / frequency, style.length, style.time)
