"""The two kinds of units of a case.

The solver works in the numbers of its case, whatever they mean. The kind matters only for what is read or shown.
"""

from dataclasses import dataclass

from scipy import constants


@dataclass(frozen=True)
class Units:
    is_si: bool
    degree: float  # the energy of one unit of temperature

    def shown_time(self, time: float, digits: int = 4) -> str:
        return f"{time:.{digits}g} s" if self.is_si else f"{time:.{digits}g}"


SI = Units(is_si=True, degree=constants.e)  # with temperatures in eV
REDUCED = Units(is_si=False, degree=1.0)
