"""The system refuses the values of a snapshot, and the MPI library reports success."""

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


def lose_the_last_ranks_values(patch):
    """What a silent refusal leaves, under any library."""
    open_file = MPI.File.Open

    def opened(*arguments):
        file = open_file(*arguments)

        def write_all(message):
            values, *layout = message
            file.Write_all([np.zeros_like(values) if WORLD.rank == WORLD.size - 1 else values, *layout])

        return SimpleNamespace(Write_all=write_all, Set_view=file.Set_view, Sync=file.Sync, Close=file.Close)

    patch.setattr(MPI, "File", SimpleNamespace(Open=opened))


def restart_files(folder):
    files = on_root(WORLD, lambda: contents(folder))
    return {path: data for path, data in files.items() if path.suffix == ".h5" and path.name != "moments.h5"}


@pytest.mark.parametrize("tables", [UNIFORM, IN_SPACE, SPECIES], ids=["uniform", "in space", "species"])
def test_no_file_is_published_or_dropped_without_its_values(tables, shared_path):
    folder = shared_path / "run"
    assert not parakin.run(tables, folder, wall_time=1e-9).finished
    before = restart_files(folder)
    assert any(path.name.startswith("checkpoint") for path in before)
    for option in ("overwrite", "resume"):
        with pytest.MonkeyPatch.context() as patch, pytest.raises(parakin.RunError, match="cannot be written"):
            lose_the_last_ranks_values(patch)
            parakin.run(tables, folder, **{option: True})
        assert restart_files(folder) == before

    assert parakin.run(tables, folder, resume=True).finished
    parakin.run(tables, shared_path / "unbroken")
    found, expected = (parakin.open_run(shared_path / name).diagnostics for name in ("run", "unbroken"))
    assert relative(found["entropy"], expected["entropy"]) < 1e-12
