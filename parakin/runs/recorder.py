"""Writes a run into its folder, in an order that a kill at any moment cannot spoil."""

import contextlib
from dataclasses import replace
from pathlib import Path

from parakin.case.settings import Case
from parakin.parallel.collective import on_root
from parakin.parallel.domain import Domain
from parakin.runs.folder import CASE, DIAGNOSTICS, INDEX, SUMMARY, numbered, snapshot_time
from parakin.simulation.diagnostics import Row
from parakin.storage import table
from parakin.storage.snapshot import Restart, write_snapshot
from parakin.storage.xdmf import write_xdmf
from parakin.support.errors import InputError, log
from parakin.support.files import PARTIAL, write_text

_SIGNATURE = "# The case of this run, with every default filled in by parakin.\n"
_CHECKPOINTS_KEPT = 2


def _results(folder: Path) -> list[Path]:
    """Newest first, so that a kill while they are deleted leaves the start of a run."""
    fixed = [folder / name for name in (DIAGNOSTICS, INDEX, CASE) if (folder / name).exists()]
    restarts = numbered(folder, "snapshot") + numbered(folder, "checkpoint")
    return [*folder.glob(SUMMARY), *reversed(restarts), *fixed]


def stored_case(folder: Path) -> Path | None:
    """The folder's case.toml, if a run wrote it."""
    path = folder / CASE
    return path if path.is_file() and path.read_bytes().startswith(_SIGNATURE.encode()) else None


def check_free(folder: Path, case: Case, resume: bool, overwrite: bool) -> None:
    if overwrite and Path(getattr(case.initial, "file", "")).resolve() in [p.resolve() for p in _results(folder)]:
        raise InputError(f"initial.file lies in {folder}, and --overwrite would delete it; choose another folder")
    if overwrite or not (found := _results(folder)):
        return
    if not resume:
        raise InputError(
            f"{folder} already holds {found[0].name}; pass --resume or --overwrite, or choose another folder"
        )
    if not stored_case(folder) and not numbered(folder, "snapshot") + numbered(folder, "checkpoint"):
        raise InputError(f"{folder} holds a {found[0].name} that is not from a run; choose another folder")


def _with_new_columns(old: Row, new: Row) -> Row:
    """Release 0.1.0 made no local evaluations, and had no column for them."""
    return {name: old.get(name, 0) for name in new} if new.keys() ^ old.keys() <= {"local_evaluations"} else old


class Recorder:
    """Every method is collective."""

    def __init__(self, folder: Path, case: Case, domain: Domain, floor: float) -> None:
        self._folder, self._case, self._domain, self._floor = folder, case, domain, floor
        self._index: list[tuple[str, float]] = []

    def begin(self, row: Row, resumed: bool) -> None:
        """Start afresh, or drop the rows that came after the state resumed from."""
        on_root(self._domain.comm, lambda: self._begin(row, resumed))

    def _begin(self, row: Row, resumed: bool) -> None:
        folder, rows = self._folder, []
        if resumed:
            with contextlib.suppress(InputError):
                rows = [_with_new_columns(old, row) for old in table.read_rows(folder / DIAGNOSTICS)]
            numeric = (
                old
                for old in rows
                if old.keys() == row.keys() and all(isinstance(x, int | float) for x in old.values())
            )
            rows = [old for old in numeric if old["step"] <= row["step"]]
            if len(rows) <= row["step"]:
                log.warning(f"{folder / DIAGNOSTICS} lacks rows from before the state resumed from")
            stale = list(folder.glob(SUMMARY))
        else:
            stale = _results(folder)
        for path in [*stale, *folder.glob(f".*{PARTIAL}.*")]:
            path.unlink()
        if row["time"] < self._case.time.end or not (folder / CASE).exists():
            write_text(folder / CASE, _SIGNATURE + self._case.as_toml())
        table.write_table(folder / DIAGNOSTICS, rows if rows and rows[-1]["step"] == row["step"] else [*rows, row])
        for path in numbered(folder, "snapshot"):
            with contextlib.suppress(InputError):
                self._index.append((path.name, snapshot_time(path)))
        if self._index:
            write_xdmf(folder / INDEX, self._case.grid, self._index)

    def newest_snapshot_time(self) -> float:
        return on_root(self._domain.comm, lambda: max((time for _, time in self._index), default=0.0))

    def row(self, row: Row) -> None:
        on_root(self._domain.comm, lambda: table.append_row(self._folder / DIAGNOSTICS, row))

    def snapshot(self, saved: Restart) -> None:
        state = saved.state
        name = f"snapshot-{state.snapshots:04d}.h5"
        self._write(name, replace(saved, state=replace(state, snapshots=state.snapshots + 1)))
        self._index.append((name, state.time))
        on_root(self._domain.comm, lambda: write_xdmf(self._folder / INDEX, self._case.grid, self._index))

    def checkpoint(self, saved: Restart) -> Path:
        path = self._write(f"checkpoint-{saved.state.step:09d}.h5", saved)
        self.drop_checkpoints(keep=_CHECKPOINTS_KEPT)
        return path

    def drop_checkpoints(self, keep: int) -> None:
        def drop() -> None:
            for path in numbered(self._folder, "checkpoint")[::-1][keep:]:
                path.unlink()

        on_root(self._domain.comm, drop)

    def _write(self, name: str, saved: Restart) -> Path:
        # The rows must be on disk before any file that a run can resume from.
        on_root(self._domain.comm, lambda: table.sync(self._folder / DIAGNOSTICS))
        case = self._case.as_toml()
        write_snapshot(self._folder / name, self._domain, saved.f, case, saved.state, self._floor, saved.history)
        return self._folder / name
