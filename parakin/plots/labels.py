"""The words and units on the axes of a run's figures."""

from dataclasses import dataclass

_SPEED = "m s$^{-1}$"
# For each quantity, its name on an axis and its unit in a run with species.
_QUANTITIES = {
    "time": ("t", "s"),
    "x": ("x", "m"),
    "vx": ("$v_x$", _SPEED),
    "vy": ("$v_y$", _SPEED),
    "vz": ("$v_z$", _SPEED),
    "speed": ("speed from the mean", _SPEED),
    "f": ("f", "s$^3$ m$^{-6}$"),
    "marginal": ("f, summed over $v_y$ and $v_z$", "s m$^{-4}$"),
    "density": ("density", "m$^{-3}$"),
    "flow": ("flow", _SPEED),
    "flow_x": ("flow along x", _SPEED),
    "flow_y": ("flow along y", _SPEED),
    "flow_z": ("flow along z", _SPEED),
    "temperature": ("temperature", "eV"),
    "heat_flux": ("heat flux", "W m$^{-2}$"),
    "fusion": ("fusion reactions", "m$^{-3}$ s$^{-1}$"),
    "entropy": ("entropy", "k m$^{-3}$"),
    "electric_field": ("electric field", "V m$^{-1}$"),
    "field_energy": ("field energy", "J m$^{-3}$"),
    "rate": ("rate", "s$^{-1}$"),
}


@dataclass(frozen=True)
class Labels:
    """Labels in SI, with temperatures in eV, or in reduced units, which are not written."""

    in_si: bool

    def axis(self, quantity: str, words: str = "") -> str:
        """Label an axis, as in "x / m". Any `words` take the place of the quantity's name."""
        name, unit = _QUANTITIES[quantity]
        return f"{words or name} / {unit}" if self.in_si else words or name

    def value(self, quantity: str, value: float, digits: int = 6) -> str:
        """State a value, as in "t = 2 s"."""
        name, _ = _QUANTITIES[quantity]
        return f"{name} = {self.amount(quantity, value, digits)}"

    def amount(self, quantity: str, value: float, digits: int) -> str:
        """Write a number with its unit, as in "2 s"."""
        _, unit = _QUANTITIES[quantity]
        return f"{value:.{digits}g} {unit}" if self.in_si else f"{value:.{digits}g}"
