"""From unit styles to reduced units: length a (the Wigner-Seitz radius) and time 1 / omega_p."""

import math
import re
from dataclasses import dataclass
from typing import NamedTuple, Self

from scipy import constants

from parakin.support.errors import InputError, log


class Style(NamedTuple):
    coulomb: float  # q^2 / r in units of mass * velocity^2, for unit q and r
    length: str
    time: str
    sizes: dict[str, float]  # its units of length, time, mass and charge in SI; empty if it has no scale


def _physical(length_name: str, time_name: str, length: float, time: float, mass: float, charge: float) -> Style:
    coulomb = charge**2 / (4 * math.pi * constants.epsilon_0) * time**2 / (mass * length**3)
    return Style(coulomb, length_name, time_name, {"length": length, "time": time, "mass": mass, "charge": charge})


_DALTON = constants.gram / constants.N_A
_STATCOULOMB = math.sqrt(4 * math.pi * constants.epsilon_0 * constants.erg * constants.centi)
_ASE_TIME = constants.angstrom * math.sqrt(_DALTON / constants.eV)
STYLES = {
    "lj": Style(1.0, "sigma", "tau", {}),
    "real": _physical("Angstrom", "fs", constants.angstrom, constants.femto, _DALTON, constants.e),
    "metal": _physical("Angstrom", "ps", constants.angstrom, constants.pico, _DALTON, constants.e),
    "si": _physical("m", "s", 1.0, 1.0, 1.0, 1.0),
    "cgs": _physical("cm", "s", constants.centi, 1.0, constants.gram, _STATCOULOMB),
    "gromacs": _physical("nm", "ps", constants.nano, constants.pico, _DALTON, constants.e),
    "ase": _physical("Angstrom", "(10.18 fs)", constants.angstrom, _ASE_TIME, _DALTON, constants.e),
}
STYLES["mks"] = STYLES["si"]  # as Sarkas calls it

_PREFIXES = {"k": 1e3, "": 1.0, "c": 1e-2, "m": 1e-3, "u": 1e-6, "µ": 1e-6, "n": 1e-9, "p": 1e-12, "f": 1e-15}
# Each symbol's size in SI, and its powers of length and time.
_SYMBOLS = {
    **{f"{prefix}m": (size, 1, 0) for prefix, size in _PREFIXES.items()},
    **{f"{prefix}s": (size, 0, 1) for prefix, size in _PREFIXES.items()},
    **dict.fromkeys(("angstrom", "angstroms", "ang", "a", "aa", "å"), (constants.angstrom, 1, 0)),
    **dict.fromkeys(("meter", "metre"), (1.0, 1, 0)),
    **{f"{name}meter": (_PREFIXES[name[0]], 1, 0) for name in ("centi", "nano")},
    **{f"{name}second": (_PREFIXES[name[:1]], 0, 1) for name in ("", "nano", "pico", "femto")},
}
# Powers of length and time, of the quantities that are made of those.
_DIMENSIONS = {"length": (1, 0), "time": (0, 1), "velocity": (1, -1)}
# Sizes in SI, of the units of the other quantities.
_NAMED_UNITS = {
    "mass": {
        "kg": 1.0,
        "g": constants.gram,
        **dict.fromkeys(("u", "amu", "da", "dalton", "g/mol", "g mol-1"), _DALTON),
        **dict.fromkeys(("kg/mol", "kg mol-1"), 1 / constants.N_A),
    },
    "charge": {"c": 1.0, "e": constants.e, "esu": _STATCOULOMB, "statc": _STATCOULOMB},
}
_NO_UNIT = ("", "1", "none", "dimensionless")
_WITHOUT_SCALE = r"reduced|lj|sigma|tau|omega"


def _parse_unit(text: str) -> tuple[float, int, int] | None:
    """Such as H5MD's "nm ps-1" and "10+3 m s-1", or "Angstrom/fs"."""
    size = 1.0
    length = 0
    time = 0
    for divide, word in re.findall(r"(/?)\s*([^\s/*]+)", text.lower().replace("**", "").replace("^", "")):
        parts = re.fullmatch(r"([^\d+-]+|\d{1,9}(?:\.\d+)?(?:e[+-]?\d\d?)?)((?<!\d)\d|[+-]\d\d?)?", word)
        if not parts or not (parts[1] in _SYMBOLS or parts[1][0].isdecimal()):
            return None
        factor, of_length, of_time = _SYMBOLS.get(parts[1]) or (float(parts[1]), 0, 0)
        power = int(parts[2] or 1) * (-1 if divide else 1)
        if not factor or abs(power * math.log10(factor)) > 100:
            return None
        size = size * factor**power
        length = length + of_length * power
        time = time + of_time * power
    return size, length, time


def _size(quantity: str, text: str) -> float | None:
    """In SI; None unless the text is a unit of this quantity."""
    if quantity in _NAMED_UNITS:
        return _NAMED_UNITS[quantity].get(text.strip().lower().replace("^", ""))
    parsed = _parse_unit(text)
    return parsed[0] if parsed and parsed[1:] == _DIMENSIONS[quantity] else None


def _states_style(quantity: str, text: str, name: str) -> bool:
    if name in ("lj", "reduced"):
        return bool(re.search(_WITHOUT_SCALE, text.lower()))
    sizes = STYLES[name].sizes
    own = sizes["length"] / sizes["time"] if quantity == "velocity" else sizes[quantity]
    return math.isclose(own, _size(quantity, text) or 0, rel_tol=1e-6)


def in_style(quantity: str, value: float, unit: str, style: str, where: object) -> float | None:
    """A file's length, time, mass or charge in a style's unit. With no `unit`, it is taken to be in that already."""
    sizes = STYLES[style].sizes
    if unit.strip().lower() in _NO_UNIT or (not sizes and re.search(_WITHOUT_SCALE, unit.lower())):
        return value
    if sizes and (size := _size(quantity, unit)):
        return value * size / sizes[quantity]
    log.warning(f"{where}: the {quantity} unit '{unit}' cannot be converted to that of {style}, so it is not checked")
    return None


def check_stated_units(stated: dict[str, str], style: str, where: object) -> None:
    """Refuse a file whose own units of "velocity" and "time" are not the style's."""
    known = {}
    for quantity, text in stated.items():
        if text.strip().lower() in _NO_UNIT:
            continue
        if _parse_unit(text) or re.search(_WITHOUT_SCALE, text.lower()):
            known[quantity] = text
        else:
            log.warning(f"{where}: the {quantity} unit '{text}' is not understood; check that it is that of {style}")
    fitting = [name for name in (*STYLES, "reduced") if all(_states_style(*item, name) for item in known.items())]
    if style not in fitting:
        units = " and ".join(f"{quantity} in '{text}'" for quantity, text in known.items())
        remedy = f"pass --units {' or '.join(fitting)}" if fitting else "no style has these, so convert the file to one"
        raise InputError(f"{where}: the file has {units}, but --units is {style}; {remedy}")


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
