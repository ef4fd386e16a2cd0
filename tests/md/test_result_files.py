"""`md`, `import` and `train` replace only an earlier result, and leave nothing when they refuse."""

import shutil

import numpy as np
import pytest
from helpers import ROOT, cli

TRAJECTORY, KERNEL = ROOT / "tests/released/0.1.0/trajectory.h5", ROOT / "parakin/data/kernels/ocp-landau.h5"
COMMANDS = {
    "import": ("import", TRAJECTORY, "--units", "reduced"),
    "md": ("md", "gmm", "--lmp", "false", "--set", "md.particles=64"),
    "train": ("train", TRAJECTORY, "--landau", "--pairs", 100, "--iterations", 3),
}


@pytest.mark.parametrize("name", COMMANDS)
def test_overwrite_spares_a_file_of_another_kind(name, tmp_path, capsys):
    for content in (b"my notes", (TRAJECTORY if name == "train" else KERNEL).read_bytes()):
        (tmp_path / "mine.h5").write_bytes(content)
        assert cli(*COMMANDS[name], "-o", tmp_path / "mine.h5", "--overwrite") == 2
        assert "mine.h5 is not a result of this command" in capsys.readouterr().err
        assert [path.read_bytes() for path in tmp_path.iterdir()] == [content]


def test_md_spares_the_trajectory_that_it_starts_from(tmp_path, capsys):
    start = shutil.copy(TRAJECTORY, tmp_path)
    assert cli(*COMMANDS["md"], "initial.type=file", f"initial.file={start}", "-o", start, "--overwrite") == 2
    assert "also an input" in capsys.readouterr().err


def test_a_refusal_leaves_no_new_folder(tmp_path):
    np.save(tmp_path / "nan.npy", np.full((2, 4, 3), np.nan))
    for arguments in (
        ("import", tmp_path / "nan.npy", "--units", "reduced", "--timestep", 1),
        (*COMMANDS["md"], "output.every=0.3"),
        (*COMMANDS["train"], "--held-out", TRAJECTORY),
    ):
        assert cli(*arguments, "-o", tmp_path / "new/deep/out.h5") == 2
        assert not (tmp_path / "new").exists()
