"""No command deletes or replaces a file that it was given to read."""

import shutil

import pytest
from helpers import case, cli, contents

import parakin

IONS = {"mass": 2, "charge": 1, "density": 1e20, "temperature": 100}
SPECIES = {"species": {"a": IONS, "b": IONS}, "grid": {"points": 24}, "time": {"end": 2e-7, "step": 1e-7}}
REDUCED = case(8, 4, "bimaxwellian", time={"method": "euler", "step": 0.01, "end": 0.02})


def starting_from(tables, path):
    if "species" in tables:
        return tables | {"species": {"a": IONS, "b": IONS | {"initial": {"file": str(path)}}}}
    return tables | {"initial": {"file": str(path)}}


@pytest.fixture(scope="module", params=[REDUCED, SPECIES], ids=["reduced", "species"])
def stopped(request, tmp_path_factory):
    folder = tmp_path_factory.mktemp("stopped")
    parakin.run(request.param, folder, wall_time=1e-9)
    return request.param, folder


@pytest.mark.parametrize("name", ["run/snapshot-0000.h5", "run/checkpoint-000000001.h5", "link/snapshot-0000.h5"])
def test_overwrite_spares_a_start(name, stopped, tmp_path):
    tables, original = stopped
    folder = shutil.copytree(original, tmp_path / "run")
    (tmp_path / "link").symlink_to(folder)
    before = contents(folder)
    with pytest.raises(parakin.InputError, match=r"initial\.file lies in .*--overwrite would delete it"):
        parakin.run(starting_from(tables, tmp_path / name), folder, overwrite=True)
    assert contents(folder) == before


def test_inputs_under_names_of_their_own_may_lie_beside_the_run(stopped, tmp_path):
    tables, original = stopped
    folder = shutil.copytree(original, tmp_path / "run")
    start = shutil.copy(folder / "snapshot-0000.h5", folder / "start.h5")
    before = start.read_bytes()
    assert parakin.run(starting_from(tables, start), folder, overwrite=True).finished
    assert start.read_bytes() == before


@pytest.mark.parametrize("name", ["snapshot-0001.h5", "checkpoint-000000001.h5", ".moments.1.partial.h5"])
def test_a_kernel_under_the_name_of_a_result_is_spared(name, random_kernel, tmp_path):
    kernel = shutil.copy(random_kernel, tmp_path / name)
    before = contents(tmp_path)
    with pytest.raises(parakin.InputError, match=r"kernel\.file lies in"):
        parakin.run(REDUCED | {"kernel": {"file": str(kernel)}}, tmp_path, overwrite=True)
    assert contents(tmp_path) == before


@pytest.mark.parametrize(
    ("command", "name", "output"),
    [("run", "summary.json", ""), ("scale", "scaling.csv", ""), ("md", "md.h5", "md.h5")],
)
def test_a_case_file_under_the_name_of_a_result_is_spared(command, name, output, tmp_path):
    (tmp_path / name).write_text(parakin.load_case(REDUCED).as_toml())
    before = contents(tmp_path)
    ranks = ["--ranks", 1] if command == "scale" else []
    assert cli(command, tmp_path / name, "-o", tmp_path / output, "--overwrite", *ranks) == 2
    assert contents(tmp_path) == before
