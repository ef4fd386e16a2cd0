"""Writes a run into its folder, in an order that a kill at any moment cannot spoil."""

import contextlib
import itertools
import json
import math
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from parakin.parallel.collective import on_root
from parakin.runs import claiming
from parakin.runs.folder import (
    CASE,
    DIAGNOSTICS,
    INDEX,
    MOMENTS,
    OBSERVED,
    SUMMARY,
    has_observed,
    numbered,
    snapshot_time,
)
from parakin.runs.leftovers import Leftovers
from parakin.simulation.diagnostics import Row, column_units
from parakin.simulation.solver import Solver
from parakin.storage import table
from parakin.storage.moments import MomentsLog
from parakin.storage.observed import Observation, ObservedLog
from parakin.storage.shared_file import reporting
from parakin.storage.snapshot import (
    Content,
    HistoryPlace,
    Restart,
    history_path,
    stage_snapshot,
    write_lean_snapshot,
    write_snapshot,
)
from parakin.storage.units import UNITS, read_units, record_units, units_text
from parakin.storage.xdmf import XdmfIndex
from parakin.support.arrays import Array
from parakin.support.errors import DamagedError, InputError, log
from parakin.support.files import discard, publish, staged, sync_to_disk

CHECKPOINTS_KEPT = 2
HISTORIES_KEPT = 2  # so that a run can fall back from a damaged newest snapshot


class Recorder:
    """Every method but `close` is collective, and the lists are rank 0's alone.

    What an earlier job left stays untouched until there is a step to record, or until `take_over` is called.
    """

    def __init__(self, folder: Path, solver: Solver, leftovers: Leftovers) -> None:
        self.has_taken_over = False
        self._folder = folder
        self._solver = solver
        self._case = solver.case
        self._comm = solver.comm
        self._damaged = dict(leftovers.damaged)
        self._outdated = leftovers.outdated
        self._first_rows: list[Row] = []
        self._first_snapshot: Path | None = None  # of a new run, under its hidden name
        self._index: list[tuple[str, float]] = []
        self._xdmf = XdmfIndex(folder / INDEX)
        self._overwrite = False
        self._observed = ObservedLog(folder / OBSERVED)
        space = solver.case.space
        self._moments = MomentsLog(folder / MOMENTS, space.positions, solver.problem.units.is_si) if space else None

    def begin(self, row: Row, start: Restart, overwrite: bool) -> None:
        """Prepare a new run."""
        self._overwrite = overwrite
        self._first_rows = [row]
        path = self._snapshot_path(0)
        on_root(self._comm, self._clear_unfinished)
        solver = self._solver
        self._first_snapshot = stage_snapshot(
            path, solver.portions, _counted(start), self._case.as_toml(), solver.floor, solver.whole_boxes
        )
        if not on_root(self._comm, lambda: claiming.results(self._folder)):
            self.take_over()

    def resume(self, row: Row) -> None:
        """Prepare to carry on from the state that `row` describes, dropping the rows that came after it."""
        on_root(self._comm, lambda: self._first_rows.extend(self._rows_up_to(row)))

    def resume_profiles(self, time: float, profiles: dict[str, Array]) -> None:
        """The same for the moments of a run in space."""

        def keep(moments: MomentsLog) -> None:
            if not (path := self._folder / MOMENTS).exists():
                log.warning(f"{path} is missing, so the new one begins at t = {time:g}")
            else:
                try:
                    return moments.keep_until(time, list(profiles))
                except DamagedError as error:
                    self._damaged[path] = str(error)
            moments.add(time, profiles)

        if moments := self._moments:
            on_root(self._comm, lambda: keep(moments))

    def resume_observed(self, time: float) -> float | None:
        """The same for the observed quantities. Returns the time of the last row that stays, if any does."""

        def keep() -> float | None:
            if has_observed(self._folder):
                try:
                    self._observed.keep_until(time)
                except DamagedError as error:
                    self._damaged[self._observed.path] = str(error)
            return self._observed.rows[-1]["time"] if self._observed.rows else None

        return on_root(self._comm, keep)

    def observation(self, observation: Observation) -> None:
        """The row is on disk before any later file that a run can resume from."""

        def add() -> None:
            observed = self._observed
            observed.add(observation)
            if not self.has_taken_over:
                return
            if len(observed.rows) == 1:
                record_units(self._folder, {OBSERVED: observed.units})
                table.write_table(observed.path, observed.rows)
            else:
                table.append_row(observed.path, observed.rows[-1])
                table.sync(observed.path)

        on_root(self._comm, add)

    def profiles(self, time: float, profiles: dict[str, Array]) -> None:
        if self._moments and self._comm.rank == 0:
            self._moments.add(time, profiles)

    def _rows_up_to(self, row: Row) -> list[Row]:
        path = self._folder / DIAGNOSTICS
        rows = []
        try:
            rows = table.read_rows(path) if path.exists() else []
        except DamagedError as error:
            self._damaged[path] = str(error)
        if rows and (added := [name for name in rows[0] if name and name not in row]):
            raise InputError(f"{path} has a column of your own, {added[0]}, which would be lost; move the file away")
        # Releases that made no local evaluations, or had no coarse lattice, had no column for that.
        lacking = dict.fromkeys(row, math.nan) | {"local_evaluations": 0, "coarsening": 1}
        filled = ({name: old.get(name, lacking[name]) for name in row} for old in rows if None not in old)
        whole = [old for old in filled if all(isinstance(value, int | float) for value in old.values())]
        rows = [old for old in whole if old["step"] <= row["step"]]
        if len(rows) <= row["step"]:
            log.warning(f"{path} lacks rows from before the state resumed from")
        return rows if rows and rows[-1]["step"] == row["step"] else [*rows, row]

    def take_over(self, idle: bool = False) -> None:
        """Make the folder this job's. An `idle` job has no step to add, and keeps the summary of a finished run."""
        if not self.has_taken_over:
            on_root(self._comm, lambda: self._take_over(idle))
            self.has_taken_over = True

    def _take_over(self, idle: bool) -> None:
        folder = self._folder
        texts = {DIAGNOSTICS: table.table_text(self._first_rows)}
        if self._observed.rows:
            texts[OBSERVED] = table.table_text(self._observed.rows)
        texts[UNITS] = self._units_text()
        if claiming.holds_users_case(folder):
            log.warning(f"{folder / CASE} is your own, and stays as it is; the snapshots hold the case of this run")
        elif self._first_snapshot or self._first_rows[-1]["time"] < self._case.time.end or not (folder / CASE).exists():
            texts[CASE] = claiming.case_text(self._case)
        self._clear_unfinished()
        if self._first_snapshot:
            with reporting(self._snapshot_path(0)):
                sync_to_disk(self._first_snapshot)
        # The new files are on disk before the old ones go, so a full disk costs nothing. They appear in reverse order.
        with contextlib.ExitStack() as new_files:
            if self._moments:
                new_files.enter_context(self._moments.staged())
            for name, text in texts.items():
                new_files.enter_context(staged(folder / name, partial(Path.write_text, data=text, encoding="utf-8")))
            self._clear_earlier_job(idle)
        if self._first_snapshot:
            with reporting(self._snapshot_path(0)):
                publish(self._first_snapshot, self._snapshot_path(0))
        for path in numbered(folder, "snapshot"):
            self._index.append((path.name, snapshot_time(path)))
        self._xdmf.add(numbered(folder, "snapshot"))

    def _units_text(self) -> str:
        """Other commands may have left tables in the folder, whose units stay."""
        others = {name: units for name, units in read_units(self._folder).items() if name != OBSERVED}
        own = {DIAGNOSTICS: column_units(self._solver.problem, self._first_rows[0])}
        observed = {OBSERVED: self._observed.units} if self._observed.rows else {}
        return units_text(others | own | observed)

    def _clear_unfinished(self) -> None:
        for path in claiming.unfinished_files(self._folder):
            if path != self._first_snapshot:
                discard(path)

    def _is_summed_up(self) -> bool:
        with contextlib.suppress(OSError, ValueError, KeyError):
            summary = json.loads((self._folder / SUMMARY).read_text())
            return bool(summary["finished"] and summary["time"] == self._first_rows[-1]["time"])
        return False

    def _clear_earlier_job(self, idle: bool) -> None:
        folder = self._folder
        afresh = self._first_snapshot is not None
        # With no run beside them, the figures are of one that lies elsewhere.
        derived = claiming.derived_files(folder) if self._overwrite and claiming.results(folder) else []
        if not (idle and self._is_summed_up()):
            (folder / SUMMARY).unlink(missing_ok=True)
        for path in claiming.results(folder) if afresh and self._damaged else ():
            if path.name in (DIAGNOSTICS, MOMENTS, OBSERVED):
                _set_aside(path)  # it is all that is left of the run
        for path, cause in self._damaged.items():
            outcome = "started afresh" if afresh else "went on without it"
            log.warning(f"{cause}; renamed it to {_set_aside(path).name}, and {outcome}")
        for path in self._outdated:
            path.unlink()
        if not (afresh or self._observed.rows) and has_observed(folder):  # all its rows are of later times
            self._observed.path.unlink()
        if afresh and not self._damaged:
            for path in [*derived, *claiming.results(folder)]:
                path.unlink()

    def close(self) -> None:
        if self._first_snapshot and self._comm.rank == 0:
            discard(self._first_snapshot)

    def columns(self) -> dict[str, Array]:
        """The run's diagnostics. On rank 0 alone."""
        if self.has_taken_over:
            return table.read_columns(self._folder / DIAGNOSTICS)
        return {name: np.array([row[name] for row in self._first_rows]) for name in self._first_rows[0]}

    def newest_snapshot_time(self) -> float:
        return on_root(self._comm, lambda: max((time for _, time in self._index), default=0.0))

    def row(self, row: Row) -> None:
        self.take_over()
        on_root(self._comm, lambda: table.append_row(self._folder / DIAGNOSTICS, row))

    def snapshot(self, saved: Restart, history_place: HistoryPlace) -> None:
        path = self._snapshot_path(saved.state.snapshots)
        self._write(path, _counted(saved), history_place)
        self._list(path, saved.state.time, has_history=history_place == "beside" and bool(saved.history))

    def lean_snapshot(self, saved: Restart, holds: Content) -> None:
        """Write one with less than the whole f."""
        path = self._snapshot_path(saved.state.snapshots)
        solver = self._solver
        self._sync_tables()
        write_lean_snapshot(
            path, solver.portions, _counted(saved), self._case.as_toml(), solver.floor, holds, solver.whole_boxes
        )
        self._list(path, saved.state.time, has_history=False)

    def _list(self, path: Path, time: float, has_history: bool) -> None:
        on_root(self._comm, lambda: self._drop_histories(None if has_history else history_path(path)))
        self._index.append((path.name, time))
        on_root(self._comm, lambda: self._xdmf.add([path]))

    def _drop_histories(self, stale: Path | None) -> None:
        """Keep those of the newest snapshots. An earlier job may have left one with no snapshot, or a `stale` one."""
        found = numbered(self._folder, "history")
        wanted = {history_path(path) for path in numbered(self._folder, "snapshot")} - {stale}
        kept = [path for path in found if path in wanted][-HISTORIES_KEPT:]
        for path in set(found) - set(kept):
            path.unlink()

    def checkpoint(self, saved: Restart) -> None:
        self._write(self._folder / f"checkpoint-{saved.state.step:09d}.h5", saved, "inside")
        self.drop_checkpoints(keep=CHECKPOINTS_KEPT)

    def drop_checkpoints(self, keep: int) -> None:
        def drop() -> None:
            for path in numbered(self._folder, "checkpoint")[::-1][keep:]:
                path.unlink()

        on_root(self._comm, drop)

    def _snapshot_path(self, number: int) -> Path:
        return self._folder / f"snapshot-{number:04d}.h5"

    def _sync_tables(self) -> None:
        """The rows must be on disk before any file that a run can resume from, or that `plot` draws beside them."""
        on_root(self._comm, lambda: table.sync(self._folder / DIAGNOSTICS))
        if self._moments:
            on_root(self._comm, self._moments.write)

    def _write(self, path: Path, saved: Restart, history_place: HistoryPlace) -> None:
        self._sync_tables()
        solver = self._solver
        write_snapshot(
            path, solver.portions, saved, self._case.as_toml(), solver.floor, solver.whole_boxes, history_place
        )


def _counted(saved: Restart) -> Restart:
    """A snapshot counts itself."""
    return replace(saved, state=replace(saved.state, snapshots=saved.state.snapshots + 1))


def _set_aside(path: Path) -> Path:
    names = (Path(f"{path}{f'.{n}' if n > 1 else ''}.damaged") for n in itertools.count(1))
    return path.rename(next(name for name in names if not name.exists()))
