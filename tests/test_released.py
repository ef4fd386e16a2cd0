"""What a release promised. The files in released/ are as that release wrote them: never make them again."""

import shutil
import subprocess
import sys
from pathlib import Path

import h5py
import numpy as np
import pytest

import parakin
from parakin.kernels.file import checksum, read_kernel
from parakin.storage.trajectory import open_trajectory

FIRST, SECOND = (Path(__file__).parent / "released" / version for version in ("0.1.0", "0.2.0"))


def test_a_stored_run_opens_and_resumes(tmp_path):
    folder = shutil.copytree(FIRST / "run", tmp_path / "run")
    assert list(parakin.open_run(folder).times) == [0, 0.25]
    parakin.run(FIRST / "case.toml", folder, resume=True)
    assert not list(folder.glob("*.damaged"))
    assert parakin.open_run(folder).diagnostics["entropy"][-1] == pytest.approx(0.78369079398, rel=1e-6)
    assert parakin.load_case(FIRST / "run/case.toml").initial.mach == 2


def test_a_stored_run_with_a_history_resumes(tmp_path):
    parakin.run(FIRST / "case.toml", folder := shutil.copytree(SECOND / "uniform", tmp_path / "run"), resume=True)
    assert not list(folder.glob("*.damaged"))
    assert parakin.open_run(folder).diagnostics["entropy"][-1] == pytest.approx(0.78371557100, rel=1e-6)


def test_a_stored_run_in_space_opens_and_resumes(tmp_path):
    folder = shutil.copytree(SECOND / "run", tmp_path / "run")
    assert parakin.open_run(folder).moments["density"].shape == (7, 4)
    parakin.run(SECOND / "case.toml", folder, resume=True)
    assert not list(folder.glob("*.damaged"))
    # The release gave 7.148065e-4. It solved the field by another method, and its shift in vx rang on so coarse a grid.
    assert parakin.open_run(folder).diagnostics["field_energy"][-1] == pytest.approx(7.149334963e-4, rel=1e-6)


def test_a_stored_run_with_species_opens_and_resumes(tmp_path):
    folder = shutil.copytree(SECOND / "species", tmp_path / "run")
    assert parakin.open_run(folder).snapshots[1].species["ions"][...].shape == (14, 14, 14)
    parakin.run(SECOND / "species.toml", folder, resume=True)
    assert not list(folder.glob("*.damaged"))
    # It moves to another box on the way. The value is that of a run in a box that never moves.
    assert parakin.open_run(folder).diagnostics["ions.temperature_x"][-1] == pytest.approx(116.066, rel=1e-4)


def test_a_stored_run_with_species_in_space_opens_and_resumes(tmp_path):
    folder = shutil.copytree(SECOND / "species-line", tmp_path / "run")
    stored = parakin.open_run(folder)
    assert stored.snapshots[1].species["ions"][...].shape == (3, 14, 14, 14)
    assert stored.moments["electrons.density"].shape == (3, 3)
    assert parakin.run(SECOND / "species-line.toml", folder, resume=True).steps_gained == 2
    assert not list(folder.glob("*.damaged"))
    # The release's filter in vx gave 8.7510e-5, and 32 points give 8.7329e-5.
    assert parakin.open_run(folder).diagnostics["field_energy"][-1] == pytest.approx(8.7427526e-5, rel=1e-6)


@pytest.mark.parametrize(
    ("name", "column", "of_the_release"),
    [
        ("learned", "protons.temperature_z", 9.197498),
        ("learned-line", "field_energy", 3.097753e9),
        ("lone", "protons.temperature_z", 10.017495),
    ],
)
def test_a_stored_run_of_one_species_in_si_resumes(name, column, of_the_release, tmp_path):
    """The release stored the steps and the wave of a learned kernel in reduced units."""
    folder = shutil.copytree(SECOND / name, tmp_path / "run")
    result = parakin.run(SECOND / f"{name}.toml", folder, resume=True)
    assert not list(folder.glob("*.damaged"))
    assert result.steps_gained <= result.steps / 2
    # The release's stencils and integrator differed a little.
    assert parakin.open_run(folder).diagnostics[column][-1] == pytest.approx(of_the_release, rel=1e-3)


def test_a_stored_trajectory_opens():
    assert open_trajectory(FIRST / "trajectory.h5").velocities(2)[5] == pytest.approx(
        [0.14920108, -0.22854688, -0.78815753]
    )


@pytest.mark.parametrize(
    ("name", "start"),
    [
        ("ocp", "90293dd79b167f53"),
        ("ocp-paper", "a54a3bda9a935f90"),
        ("ocp-fast", "3f8bfb1c8632a9ea"),
        ("ocp-landau", "02d8a53ed8dde012"),
        ("ocp-landau-onset", "d08b788f042a7e1e"),
    ],
)
def test_shipped_kernels_stay_as_stored_runs_know_them(name, start):
    assert checksum(read_kernel(name)).startswith(start)


def test_a_stored_kernel_with_a_power_law_opens():
    """It is 0.03 exp(-u^2 / 9) / u, in version 3 of the format."""
    kernel = read_kernel(FIRST.with_name("0.5.0") / "screened.h5")
    assert kernel.exponent == -3
    assert kernel.squares(*np.ones((3, 1)))[0] == pytest.approx(0.03 * np.exp(-1 / 9), rel=1e-10)
    assert checksum(kernel).startswith("be18fb99ea8a7849")


def test_the_public_names_resolve_and_importing_starts_nothing():
    assert all(getattr(parakin, name) for name in parakin.__all__)
    probe = "import sys, parakin; assert not {'mpi4py', 'torch', 'numba'} & set(sys.modules)"
    subprocess.run([sys.executable, "-c", probe], check=True)


def test_the_columns_of_the_first_release_keep_their_places(tmp_path):
    parakin.run(FIRST / "case.toml", tmp_path)
    old, new = ((folder / "diagnostics.csv").read_text().splitlines()[0] for folder in (FIRST / "run", tmp_path))
    assert new.startswith(old)


def test_a_snapshot_that_lost_its_history_is_not_taken_for_an_old_one(tmp_path, caplog):
    parakin.run(parakin.load_case(FIRST / "case.toml", {"time.end": 0.25}), tmp_path)
    with h5py.File(tmp_path / "snapshot-0001.h5", "a") as file:
        del file["history"]
    assert parakin.run(FIRST / "case.toml", tmp_path, resume=True).local_evaluations > 0
