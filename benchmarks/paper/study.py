"""The finished convergence study of one start, as the tables and the figures read it."""

import json
from dataclasses import dataclass
from pathlib import Path
from typing import Self

from published import CONSERVATION_POINTS, STARTS, TIMES

import parakin
from parakin.runs.folder import SUMMARY, Run
from parakin.storage.study import ERRORS, NORMS, ORDERS, PAIRWISE_ORDERS, REPORT, run_folder
from parakin.storage.study_table import Row, read_study_rows
from parakin.storage.table import read_rows


@dataclass(frozen=True)
class Study:
    start: str
    path: Path
    errors: list[Row]
    orders: list[Row]
    pairwise_orders: list[Row]
    runs: list[Run]  # coarsest first; the last is the reference

    @classmethod
    def read(cls, folder: Path, start: str) -> Self:
        path = folder / start
        if not (path / PAIRWISE_ORDERS).exists():
            raise parakin.InputError(f"{path} has no {PAIRWISE_ORDERS}; `parakin converge` finishes it, and adds that")
        errors = read_study_rows(path / ERRORS, ("points", "spacing", "time", *NORMS, "reference_spacing"))
        if not {row["time"] for row in errors} >= set(TIMES):
            raise parakin.InputError(f"{path} lacks the paper's output times, t = 1 and 2")
        measured = sorted({row["points"] for row in errors})
        runs = [parakin.open_run(run_folder(path, points, "points")) for points in measured]
        finest = round(runs[0].case.grid.length / errors[0]["reference_spacing"])
        runs.append(parakin.open_run(run_folder(path, finest, "points")))
        return cls(start, path, errors, read_rows(path / ORDERS), read_rows(path / PAIRWISE_ORDERS), runs)

    @property
    def title(self) -> str:
        return STARTS[self.start]

    @property
    def conservation_run(self) -> Run:
        """That on the grid of the paper's figure, or the nearest to it."""
        return min(self.runs, key=lambda run: abs(run.case.grid.points - CONSERVATION_POINTS))

    @property
    def whole_seconds(self) -> int | None:
        """The wall time of `parakin converge`, if jobs/paper ran it from start to end in one call."""
        path = self.path / "seconds.txt"
        return int(path.read_text()) if path.exists() else None

    @property
    def notes(self) -> list[str]:
        """What the study says of the errors of its time steps and of coarsening."""
        lines = (self.path / REPORT).read_text(encoding="utf-8").splitlines()
        return [line for line in lines if "time steps" in line or "coarsening" in line]

    @property
    def summaries(self) -> list[Row]:
        return [json.loads((run.path / SUMMARY).read_text()) for run in self.runs]


def at(rows: list[Row], time: float) -> list[Row]:
    return [row for row in rows if row["time"] == time]
