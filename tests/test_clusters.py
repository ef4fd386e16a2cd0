"""What a user takes to a cluster: the conda environment, the citation, the job scripts' requests and two how-tos."""

import re
import runpy
import shlex
import tomllib

import pytest
from helpers import ROOT, cli

from parakin.storage.table import read_rows
from parakin.version import VERSION


def test_the_citation_has_the_packages_version():
    assert re.findall(r"^version: (.*)$", (ROOT / "CITATION.cff").read_text(), re.MULTILINE) == [VERSION]


def test_the_conda_environment_has_the_packages_dependencies():
    settings = tomllib.loads((ROOT / "pyproject.toml").read_text())
    project = settings["project"]
    wanted = [
        *project["dependencies"],
        *project["optional-dependencies"]["mpich"],
        *settings["build-system"]["requires"],
    ]
    wanted += ["python" + project["requires-python"], "pip"]
    listed = (ROOT / "environment.yml").read_text().partition("\ndependencies:")[2]
    # conda-forge's package `matplotlib` would add Qt.
    assert set(re.findall(r"- (\S+)", listed.replace("matplotlib-base", "matplotlib"))) == set(wanted)


@pytest.mark.parametrize("script", sorted(path.name for path in (ROOT / "jobs").glob("*.slurm")))
def test_a_slurm_script_asks_for_nodes_and_memory_where_sbatch_reads_it(script):
    header = re.match(r"(#.*\n)+", (ROOT / "jobs" / script).read_text())[0]
    options = set(re.findall(r"^#SBATCH --([\w-]+)", header, re.MULTILINE))
    assert options >= {"nodes", "ntasks-per-node", "cpus-per-task", "time"}
    assert len(options & {"mem", "mem-per-cpu"}) == 1  # sbatch refuses both at once


@pytest.mark.long
def test_the_commands_of_the_page_on_scaling(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    for command in re.findall(r"^parakin (.*)$", (ROOT / "docs/how-to/scaling.md").read_text(), re.MULTILINE):
        assert cli(*shlex.split(command)) == 0
    strong, weak = (read_rows(tmp_path / study / "scaling.csv") for study in ("strong", "weak"))
    assert [(row["ranks"], row["points"]) for row in strong] == [(1, 64), (2, 64)]
    assert (weak[1]["points"] / weak[0]["points"]) ** 3 == pytest.approx(2, rel=0.15)
    assert (tmp_path / "strong/scaling.png").is_file()
    assert capsys.readouterr().out.count("node-hours") == 2


@pytest.mark.long
def test_the_example_of_planning_finds_a_faster_network_faster(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    runpy.run_path(str(ROOT / "examples/planning.py"))
    slow, usual, fast = ([float(word) for word in line.split()[2:]] for line in capsys.readouterr().out.splitlines())
    assert usual == sorted(usual, reverse=True)
    assert slow[-1] > usual[-1] > fast[-1] > fast[0] / 16
    assert (tmp_path / "planning.png").is_file()
