"""What every reader of molecular dynamics is given, and what it gives back."""

import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from parakin.md.units import STYLES, Scales
from parakin.support.arrays import Array
from parakin.support.errors import InputError, log
from parakin.support.schema import suggest

AGREEMENT = 1e-3  # between an option and a file's own value
ONE_SPECIES = "give one species of a one-component plasma"


@dataclass(frozen=True)
class Source:
    """Frames of (where it is, time, velocities), in the input's units. They are read as they are taken."""

    scales: Scales
    count: int
    frames: Iterator[tuple[str, float, Array]]


@dataclass(frozen=True)
class Given:
    """The user's options."""

    units: str
    timestep: float | None
    mass: float | None
    charge: float | None
    density: float | None

    def __post_init__(self) -> None:
        if self.units not in (known := [*STYLES, "reduced"]):
            raise InputError(f"--units is '{self.units}'; {suggest(self.units, known)}")
        for name in ("timestep", "mass", "charge", "density"):
            if (value := getattr(self, name)) is not None and not _in_range(name, value):
                sign = "not 0" if name == "charge" else "positive"
                raise InputError(f"--{name} is {value}; it should be {sign}, and from 1e-100 to 1e100 in size")
        unused = [f"--{name}" for name in ("mass", "charge", "density") if getattr(self, name) is not None]
        if self.units == "reduced" and unused:
            log.warning(f"--units reduced converts nothing, so these are ignored: {', '.join(unused)}")

    def option(self, name: str) -> str:
        """An option and its unit, for a message that asks for it."""
        reminder = ", where 1 is 10.18 fs" if (name, self.units) == ("timestep", "ase") else ""
        return f"--{name}, in {self.units} units{reminder}"

    def resolve(self, name: str, in_file: float | None, where: object) -> float:
        """An option, or the file's own value; if there are both, they must agree. A zero in the file says nothing."""
        given: float | None = getattr(self, name)
        if given and in_file and not math.isclose(abs(given), abs(in_file), rel_tol=AGREEMENT):
            raise InputError(
                f"{where}: the file has {name} {in_file:.6g}, but --{name} is {given:g}; correct it or leave it out"
            )
        if not (value := given or in_file):
            lack = f"does not give the {name}" if in_file is None else f"has {name} 0"
            raise InputError(f"{where}: the file {lack}; pass {self.option(name)}")
        if not _in_range(name, value):
            raise InputError(f"{where}: the file has {name} {value:.6g}, which cannot be; correct the file")
        return value

    def scales(self, where: object, **in_file: float | None) -> Scales:
        """From the options and the file's own `density`, `mass` and `charge`."""
        if self.units == "reduced":
            return Scales()
        # A file may hold only some of the particles in its box.
        boxed = in_file.pop("density", None) if self.density else None
        if self.density and boxed and not math.isclose(self.density, boxed, rel_tol=AGREEMENT):
            log.warning(
                f"{where}: the box holds {boxed:.6g} particles per volume, but --density is {self.density:g}; "
                "using --density, as for a dump of a subset"
            )
        values = (self.resolve(name, in_file.get(name), where) for name in ("density", "mass", "charge"))
        return Scales.of_plasma(STYLES[self.units], *values)

    def check_interval(self, interval: float, steps: float | None, where: object) -> None:
        """Where a file has its own times, --timestep may be that between its frames or that of one step."""
        if self.timestep and not (steps and math.isclose(self.timestep * steps, interval, rel_tol=AGREEMENT)):
            self.resolve("timestep", interval, where)


def _in_range(name: str, value: float) -> bool:
    return 1e-100 < (abs(value) if name == "charge" else value) < 1e100


def check_volumes(volumes: Sequence[float], where: object) -> None:
    if (spread := max(volumes) / max(min(volumes), 1e-300) - 1) > 0.01:
        log.warning(f"{where}: the volume varies by {spread:.1%}; the units come from the first frame's")


def by_number(path: Path) -> list[tuple[int, str]]:
    """A key that puts dump.2 before dump.10."""
    return [(int(part), "") if part.isdecimal() else (-1, part) for part in re.split(r"(\d+)", str(path))]


def two_runs(first: Path, second: Path, sign: str) -> InputError:
    return InputError(f"{first} and {second} are from two runs: {sign}; import each run by itself")
