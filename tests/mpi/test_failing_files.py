"""Each kind of file operation fails on one rank: all raise one error, and a resumed run ends as an unbroken one."""

import errno
import os
import shutil
from pathlib import Path
from types import SimpleNamespace

import h5py
import pytest
from helpers import case, contents, relative
from mpi4py import MPI

import parakin
from parakin.parallel.collective import on_root

pytestmark = pytest.mark.mpi(min_size=4)
WORLD = MPI.COMM_WORLD
TIME = {"method": "euler", "step": 0.01}
WHOLE = case(8, 4, "bimaxwellian", time=TIME | {"end": 0.04}, output={"every": 0.02, "checkpoint_seconds": 1e-9})
IN_SPACE = WHOLE | {"space": {"cells": 4}, "scheme": {"order": 2}, "initial": {"type": "maxwellian", "wave": {}}}
# Only rank 0 renames.
FAULTS = [(kind, rank) for kind in ("open", "write", "sync", "read") for rank in (0, 3)] + [("rename", 0)]


class Fault:
    """Counts one rank's operations of one kind in a folder, and fails the one numbered `at`."""

    def __init__(self, patch, folder, kind, rank, at=None):
        self.count, self._at = 0, at
        self._kind = kind if WORLD.rank == rank else None
        open_path, open_shared = Path.open, MPI.File.Open

        def opened(path, *arguments, **options):
            if path.parent != folder:
                return open_path(path, *arguments, **options)
            return _Watched(self.before("open", open_path)(path, *arguments, **options), self)

        def shared(*arguments):
            file = open_shared(*arguments)
            self._strike("open", MPI.Exception(MPI.ERR_IO))
            calls = {"Set_view": None, "Write_all": "write", "Sync": "sync", "Close": "write"}
            return SimpleNamespace(**{name: self.after(kind, getattr(file, name)) for name, kind in calls.items()})

        patch.setattr(Path, "open", opened)
        patch.setattr(MPI, "File", SimpleNamespace(Open=shared))
        patch.setattr(os, "fsync", self.before("sync", os.fsync))
        patch.setattr(Path, "replace", self.before("rename", Path.replace))
        patch.setattr(h5py.h5f, "open", self.before("open", h5py.h5f.open))
        patch.setattr(h5py.Dataset, "read_direct", self.before("read", h5py.Dataset.read_direct))
        patch.setattr(h5py.AttributeManager, "__getitem__", self.before("read", h5py.AttributeManager.__getitem__))

    def _strike(self, kind, error):
        if kind and kind == self._kind:
            self.count += 1
            if self.count == self._at:
                raise error

    def before(self, kind, call):
        def failing(*arguments, **options):
            self._strike(kind, OSError(errno.EIO, os.strerror(errno.EIO)))
            return call(*arguments, **options)

        return failing

    def after(self, kind, call):
        """A collective call fails on a rank once the rank has taken its part in it."""
        return lambda *arguments: (call(*arguments), self._strike(kind, MPI.Exception(MPI.ERR_IO)))


class _Watched:
    def __init__(self, file, fault):
        self._file, self.read, self.write = file, fault.before("read", file.read), fault.before("write", file.write)

    def __getattr__(self, name):
        return getattr(self._file, name)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._file.close()


@pytest.fixture(scope="module")
def whole(request):
    return getattr(request, "param", WHOLE)


@pytest.fixture(scope="module")
def runs(whole, tmp_path_factory):
    folder = Path(WORLD.bcast(str(tmp_path_factory.mktemp("runs"))))
    parakin.run(whole | {"time": TIME | {"end": 0.02}}, folder / "half")
    parakin.run(whole, folder / "whole")
    WORLD.Barrier()
    return folder


def resume_with_fault(whole, runs, folder, *fault):
    on_root(WORLD, lambda: shutil.copytree(runs / "half", folder))
    message = None
    with pytest.MonkeyPatch.context() as patch:
        counter = Fault(patch, folder, *fault)
        try:
            parakin.run(whole, folder, resume=True)
        except parakin.ParakinError as error:
            message = f"{type(error).__name__}: {error}"
    return set(WORLD.allgather(message)), WORLD.allreduce(counter.count)


@pytest.mark.parametrize(("kind", "rank"), FAULTS)
@pytest.mark.parametrize(
    ("whole", "every"),
    [(WHOLE, False), *(pytest.param(tables, True, marks=pytest.mark.long) for tables in (WHOLE, IN_SPACE))],
    indirect=["whole"],
)
def test_a_failed_operation_loses_nothing(whole, every, kind, rank, runs, shared_path):
    _, count = resume_with_fault(whole, runs, shared_path / "counted", kind, rank)
    assert count
    expected = parakin.open_run(runs / "whole")
    for at in range(1, count + 1) if every else [(count + 1) // 2]:
        folder = shared_path / str(at)
        (message,), _ = resume_with_fault(whole, runs, folder, kind, rank, at)
        assert message.startswith("RunError") and "damaged" not in message, (at, message)
        for path in (runs / "half").glob("snapshot-*.h5"):
            assert (folder / path.name).read_bytes() == path.read_bytes()
        assert not [*folder.glob(".*"), *folder.glob("*.damaged")]
        assert parakin.run(whole, folder, resume=True).finished
        found = parakin.open_run(folder)
        assert list(found.times) == list(expected.times)
        assert list(found.diagnostics["time"]) == list(expected.diagnostics["time"])
        assert not found.case.space or list(found.moments["time"]) == list(expected.moments["time"])
        assert relative(found.snapshots[-1][...], expected.snapshots[-1][...]) < 1e-12


@pytest.mark.parametrize(("rank", "sees"), [(0, "nothing"), (2, "nothing"), (2, "another run")])
def test_a_rank_in_another_folder_changes_no_file(rank, sees, runs, shared_path, monkeypatch):
    def prepare():
        shutil.copytree(runs / "half", shared_path / "A/run")
        (shared_path / "B").mkdir()
        if sees == "another run":
            (shared_path / "B/run").mkdir()
            shutil.copy(runs / "whole/snapshot-0002.h5", shared_path / "B/run/snapshot-0001.h5")
        return contents(shared_path)

    before = on_root(WORLD, prepare)
    monkeypatch.chdir(shared_path / "AB"[WORLD.rank == rank])
    with pytest.raises(parakin.RunError, match="every rank"):
        parakin.run(WHOLE, "run", resume=True)
    assert on_root(WORLD, lambda: contents(shared_path)) == before
