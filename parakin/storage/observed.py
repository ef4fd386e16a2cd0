"""observed.csv: a row of a user's own quantities for each output time."""

from dataclasses import dataclass
from pathlib import Path

from parakin.storage import table
from parakin.storage.units import Units, read_units
from parakin.support.errors import DamagedError, InputError


@dataclass(frozen=True)
class Observation:
    """The row begins with the time."""

    row: dict[str, float]
    units: Units


class ObservedLog:
    """The rows of a run. They wait in memory until the job has taken over its folder. For one rank."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.units: Units = {}
        self.rows: list[dict[str, float]] = []

    def keep_until(self, time: float) -> None:
        """Go on from the file's rows up to this time."""
        rows = table.read_rows(self.path)
        for row in rows:
            if "time" not in row or not all(isinstance(value, int | float) for value in row.values()):
                raise DamagedError(f"{self.path}: damaged: it has a row that is not a number for each column")
        self.rows = [row for row in rows if row["time"] <= time]
        self.units = read_units(self.path.parent).get(self.path.name, {})

    def add(self, observation: Observation) -> None:
        """Keep a row, which must have the columns and the units of the first."""
        if self.rows:
            self._check_like_the_first(observation)
            self.rows.append({name: observation.row[name] for name in self.rows[0]})
        else:
            self.rows.append(observation.row)
            self.units = observation.units

    def _check_like_the_first(self, observation: Observation) -> None:
        remedy = f"or move {self.path} away to begin a new one"
        if observation.row.keys() != self.rows[0].keys():
            raise InputError(
                f"observe returned {_listed(observation.row)}, but earlier {_listed(self.rows[0])}; "
                f"return the same names each time, with NaN for a value that does not apply, {remedy}"
            )
        for name, unit in observation.units.items():
            if unit != self.units.get(name):
                earlier = f'"{self.units[name]}"' if name in self.units else "no unit"
                raise InputError(
                    f'observe returned "{name}" in "{unit}", but earlier in {earlier}; keep that, {remedy}'
                )


def _listed(row: dict[str, float]) -> str:
    return ", ".join(f'"{name}"' for name in row if name != "time") or "nothing"
