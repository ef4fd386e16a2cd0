"""The system refuses the values of a snapshot, and the MPI library may or may not say so."""

import resource
from types import SimpleNamespace

import numpy as np
import pytest
from helpers import case, contents, relative
from mpi4py import MPI

import parakin
from parakin.parallel.collective import on_root

pytestmark = pytest.mark.mpi(min_size=4)
WORLD = MPI.COMM_WORLD
EVERY_STEP = {"checkpoint_seconds": 1e-9}
UNIFORM = case(8, 4, "bimaxwellian", time={"method": "euler", "step": 0.01, "end": 0.02}, output=EVERY_STEP)
IN_SPACE = UNIFORM | {"space": {"cells": 4}, "scheme": {"order": 2}, "initial": {"type": "maxwellian", "wave": {}}}
SPECIES = {
    "species": {
        "light": {"mass": 1, "charge": 1, "density": 1e20, "temperature": 100},
        "heavy": {"mass": 2, "charge": 1, "density": 1e20, "temperature": 150},
    },
    "grid": {"points": 24},
    "time": {"end": 2e-7, "step": 1e-7},
    "output": EVERY_STEP,
}


def over_quota(file, message):
    """A real refusal. MPICH reports it, but Open MPI 4.1 does not, and nor does 5.0 with its choice for Lustre."""
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (1000, limits[1]))
    try:
        file.Write_all(message)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)


def lost_on_the_last_rank(file, message):
    """What such a silent refusal leaves, under any library."""
    values, *layout = message
    file.Write_all([np.zeros_like(values) if WORLD.rank == WORLD.size - 1 else values, *layout])


def write_with(patch, write):
    open_file = MPI.File.Open

    def opened(*arguments):
        file = open_file(*arguments)
        calls = {name: getattr(file, name) for name in ("Set_view", "Sync", "Close")}
        return SimpleNamespace(Write_all=lambda message: write(file, message), **calls)

    patch.setattr(MPI, "File", SimpleNamespace(Open=opened))


def restart_files(folder):
    files = on_root(WORLD, lambda: contents(folder))
    return {path: data for path, data in files.items() if path.suffix == ".h5" and path.name != "moments.h5"}


@pytest.mark.parametrize(
    ("tables", "write"),
    [
        pytest.param(UNIFORM, over_quota, id="uniform, over quota"),
        pytest.param(IN_SPACE, lost_on_the_last_rank, id="in space, lost"),
        pytest.param(SPECIES, lost_on_the_last_rank, id="species, lost"),
        pytest.param(IN_SPACE, over_quota, id="in space, over quota", marks=pytest.mark.long),
        pytest.param(SPECIES, over_quota, id="species, over quota", marks=pytest.mark.long),
    ],
)
def test_no_file_is_published_or_dropped_without_its_values(tables, write, shared_path):
    folder = shared_path / "run"
    assert not parakin.run(tables, folder, wall_time=1e-9).finished
    before = restart_files(folder)
    assert any(path.name.startswith("checkpoint") for path in before)
    for option in ("overwrite", "resume"):
        with pytest.MonkeyPatch.context() as patch, pytest.raises(parakin.RunError, match="cannot be written"):
            write_with(patch, write)
            parakin.run(tables, folder, **{option: True})
        assert restart_files(folder) == before

    assert parakin.run(tables, folder, resume=True).finished
    parakin.run(tables, shared_path / "unbroken")
    found, expected = (parakin.open_run(shared_path / name).diagnostics for name in ("run", "unbroken"))
    assert relative(found["entropy"], expected["entropy"]) < 1e-12
