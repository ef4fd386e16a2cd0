"""The snapshot file, with the integrator's history in it, as a checkpoint has it."""

import ctypes
import errno
import json
import resource
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import h5py
import numpy as np
import pytest
import xarray
from helpers import case
from mpi4py import MPI

import parakin
from parakin.case.kernel import case_kernel
from parakin.kernels.file import checksum
from parakin.parallel.domain import Domain
from parakin.plasma.box import Box
from parakin.runs.resuming import find_restart
from parakin.storage import shared_file
from parakin.storage.snapshot import Record, Restart, read_header, read_values, write_snapshot

RELEASED = Path(__file__).parent.parent / "released/0.1.0/run/snapshot-0001.h5"
CASE = parakin.load_case(case(6, 4))
STATE = Record(
    1.0, [0.0] * 3, 1.0, checksum(case_kernel(CASE)), time=0.3, proposal=0.1, local_evaluations=7, inner_proposal=0.01
)
FIELDS = np.random.default_rng(0).random((4, 6, 6, 6))


def store(folder, levels=3):
    path, state = folder / "snapshot-0000.h5", replace(STATE, history_times=[0.0, 0.1, 0.2][:levels])
    with Domain(CASE.grid.box, MPI.COMM_SELF) as domain:
        f, *history = ({"": values} for values in FIELDS[: 1 + levels])
        write_snapshot(path, {"": domain}, Restart(state, f, tuple(history)), CASE.as_toml(), 0.0)
    return path, state


@pytest.mark.parametrize("levels", [0, 1, 3])
def test_the_history_comes_back_as_it_was_stored(levels, tmp_path):
    _, state = store(tmp_path, levels)
    _, restart, _ = find_restart(tmp_path, CASE, MPI.COMM_SELF)
    assert restart.state == state
    assert np.array_equal([blocks[""] for blocks in (restart.f, *restart.history)], FIELDS[: 1 + levels])


def test_another_integrator_drops_the_history_with_the_proposal_and_the_ratio(tmp_path):
    store(tmp_path)
    _, restart, _ = find_restart(tmp_path, parakin.load_case(CASE, {"time.tolerance": 1e-7}), MPI.COMM_SELF)
    assert restart.state == replace(STATE, proposal=None, inner_proposal=None, coarsening=0)
    assert restart.history == ()


def test_the_root_is_as_the_first_release_wrote_it(tmp_path):
    path, _ = store(tmp_path)
    with h5py.File(path) as new, h5py.File(RELEASED) as old:
        assert set(new.attrs) == {*old.attrs, "time_units"} and new.attrs["version"] == 1
        assert list(json.loads(new.attrs["state"])) == list(json.loads(old.attrs["state"]))
    with xarray.open_dataset(path, engine="h5netcdf") as data:
        assert list(data) == ["f"] and data.f.dims == ("vx", "vy", "vz")
    assert read_header(RELEASED).state.history_times == []


def test_earlier_releases_are_shown_a_state_without_a_history(tmp_path):
    """They would look for it by the times and checksums, and would take a bare proposal for another method's."""
    with h5py.File(store(tmp_path)[0]) as file:
        assert json.loads(file.attrs["state"])["proposal"] is None
        assert json.loads(file["history"].attrs["state"])["history_times"] == []
        assert file["history"].attrs["data_checksums"] == "[]"


def test_the_history_inside_a_released_snapshot_is_read():
    path = RELEASED.parents[2] / "0.2.0/uniform/snapshot-0001.h5"
    with Domain(Box.cube(8, 4.0), MPI.COMM_SELF) as domain, h5py.File(path) as file:
        history = read_values(path, read_header(path), {"": domain}).history
        assert len(history) == len(file["history"]) > 0
        assert np.array_equal([blocks[""] for blocks in history], [own[...] for own in file["history"].values()])


@pytest.mark.parametrize("part", ["values", "times"])
def test_a_changed_history_is_damage(part, tmp_path):
    with h5py.File(store(tmp_path)[0], "a") as file:
        if part == "values":
            file["history/f2"][5, 5, 5] = 0
        else:
            file["history"].attrs["state"] = file["history"].attrs["state"].replace("0.2", "0.25")
    _, restart, leftovers = find_restart(tmp_path, CASE, MPI.COMM_SELF)
    assert restart is None and "does not match its checksum" in leftovers.damaged[tmp_path / "snapshot-0000.h5"]


@pytest.mark.parametrize("room", [10, 1000, 5000, 12000])
def test_a_write_that_fails_inside_hdf5_names_its_cause_and_leaves_nothing_open(room, tmp_path):
    limits, open_before = resource.getrlimit(resource.RLIMIT_FSIZE), h5py.h5f.get_obj_count(types=h5py.h5f.OBJ_FILE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (room, limits[1]))
    try:
        with pytest.raises(parakin.RunError, match="cannot be written: File too large"):
            store(tmp_path)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert not list(tmp_path.iterdir())
    assert h5py.h5f.get_obj_count(types=h5py.h5f.OBJ_FILE) == open_before


def test_space_is_not_claimed_by_hand_where_the_file_system_cannot(tmp_path, monkeypatch):
    def unsupported(*_):
        ctypes.set_errno(errno.EOPNOTSUPP)
        return -1

    path = tmp_path / "file"
    path.touch()
    with monkeypatch.context() as patch:
        patch.setattr(ctypes, "CDLL", lambda *_, **__: SimpleNamespace(fallocate64=unsupported))
        shared_file.reserve(path, 1 << 20)
    assert path.stat().st_size == 0
    with pytest.raises(OSError, match=r"too large|No space"):
        shared_file.reserve(path, 1 << 62)


def test_a_large_file_is_made_with_a_hint_of_its_stripes(tmp_path, monkeypatch):
    assert [shared_file.stripes(8 * n**3, ranks) for n, ranks in [(128, 64), (512, 2), (1024, 4096)]] == [0, 2, 32]
    hints = []

    def noting_open(comm, name, mode, info=MPI.INFO_NULL):
        hints.append((Path(name).exists(), info and info.get("striping_factor")))
        return opening(comm, name, mode, info)

    opening = MPI.File.Open
    monkeypatch.setattr(shared_file, "stripes", lambda *_: 4)
    monkeypatch.setattr(MPI, "File", SimpleNamespace(Open=noting_open))
    store(tmp_path)
    assert hints[0] == (False, "4")
    assert np.array_equal(find_restart(tmp_path, CASE, MPI.COMM_SELF)[1].f[""], FIELDS[0])
