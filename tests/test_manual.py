"""The examples of the manual and the README print what they show, draw their figures, and warn of nothing."""

import re
import runpy
import tomllib
from pathlib import Path

import numpy as np
import pytest
from helpers import ROOT, case, cli, finish, start
from manual import EXCERPT, as_typed, assert_is_an_excerpt, assert_prints, blocks, follow, with_more

import parakin
from parakin.storage.table import read_rows

HOW_TOS = sorted(path.relative_to(ROOT).as_posix() for path in ROOT.glob("docs/how-to/*.md"))
RUN_BY_TESTS_SLURM = "docs/how-to/cluster.md"


@pytest.fixture(autouse=True)
def empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def warnings_in(caplog):
    return [record.message for record in caplog.records if record.levelname == "WARNING"]


def slow(*values):
    return pytest.param(*values, marks=[pytest.mark.long, pytest.mark.timeout(1200)])


@pytest.mark.parametrize(
    ("page", "commands", "outputs", "figures"),
    [
        ("docs/start/tutorial.md", 4, 4, ["runs/relax/overview.png", "runs/relax/temperatures.png"]),
        ("docs/how-to/electrons-and-ions.md", 3, 1, ["runs/ions/temperatures.png"]),
        slow("docs/how-to/beams.md", 2, 1, ["runs/beams/temperatures.png"]),
        slow("docs/how-to/heating.md", 2, 1, ["runs/heating/beam.png"]),
        slow("docs/how-to/runaways.md", 2, 1, ["runs/runaway/runaway.png"]),
        slow("docs/how-to/magnetic-field.md", 2, 1, ["runs/hall/hall.png"]),
        slow("docs/how-to/heat-flow.md", 3, 1, ["runs/heat/heat-flow.png", "heat-conductivity.png"]),
        ("docs/how-to/host-code.md", 1, 1, ["host-code.png"]),
    ],
)
def test_a_page_prints_what_it_shows(page, commands, outputs, figures, caplog):
    assert follow(page) == (commands, outputs)
    assert warnings_in(caplog) == []
    assert [figure for figure in figures if not Path(figure).is_file()] == []


@pytest.mark.long
def test_the_studies_find_the_orders_of_their_schemes(caplog):
    assert follow("docs/how-to/convergence.md") == (2, 1)
    assert warnings_in(caplog) == []
    for study in ("runs/grids", "runs/steps"):
        assert read_rows(Path(study, "orders.csv"))[-1]["l1"] == pytest.approx(2, abs=0.3)


@pytest.mark.long
def test_the_waves_of_electrons_and_of_sound(caplog):
    assert follow("docs/how-to/waves.md") == (5, 1)
    assert warnings_in(caplog) == []
    assert Path("runs/wave/field-energy.png").is_file()
    moments = parakin.open_run("runs/sound").moments
    ripple = moments["ions.density"][:, 0] / 1e17 - 1
    assert ripple.min() == pytest.approx(-4.93e-4, rel=3e-3)
    assert moments["time"][ripple.argmin()] == pytest.approx(1.72e-9, abs=1e-11)


@pytest.mark.long
def test_the_fusion_of_cooling_fuel(caplog):
    assert cli("run", ROOT / "examples/fuel.toml", "-o", "fuel") == 0
    assert cli("plot", "fuel") == 0
    rates = parakin.open_run("fuel").diagnostics["fusion.DT"]
    assert [rates[0], rates[-1]] == pytest.approx([1.56e17, 1.22e17], abs=1e15)
    assert warnings_in(caplog) == []
    assert Path("fuel/fusion.png").is_file()


@pytest.mark.long
@pytest.mark.timeout(1200)
def test_kernels_from_a_few_particles_follow_a_start_that_they_have_not_seen():
    smaller = {
        "md": ["--set", "md.particles=4096", "md.step=0.04", "time.end=2"],
        "train": ["--pairs", "20000", "--iterations", "90"],
        "run": ["--set", "grid.points=32", "time.end=2"],
    }
    assert follow("docs/how-to/kernel-from-md.md", with_more(smaller)) == (9, 0)
    found = parakin.compare(["runs/learned", "runs/baseline"], "runs/gmm.h5", figures=False)
    # A kernel that does nothing has an error of 1.
    assert max(found.errors.values()) < 2 * found.noise < 0.8


@pytest.mark.long
def test_the_host_code_agrees_with_a_run_in_space():
    host = runpy.run_path(ROOT / "examples/host_code.py")
    wave = {"of": "drift_y", "amplitude": host["FIRST_FLOW"]}
    tables = host["CASE"] | {
        "space": {"cells": 12, "length": 2 * np.pi, "field": False},
        "initial": {"type": "maxwellian", "temperature": 1.0, "wave": wave},
    }
    with parakin.Simulation(tables) as simulation:
        simulation.advance(host["STEPS"] * host["STEP"])
        assert host["flows"][-1] == pytest.approx(simulation.moments()["flow_y"][0], rel=0.03)


def test_a_hosts_denser_cell_relaxes_sooner_and_an_empty_one_stays_empty():
    tables = {"grid": {"points": 24, "length": 14.0}, "kernel": {"type": "landau", "coefficient": 1.0}}
    with parakin.Collisions(tables) as collisions:
        vx, vy, vz = collisions.velocities
        density = np.array([0.0, 1.0, 4.0])[:, None, None, None]
        f = density * np.exp(-(vx**2 + vy**2 + 2 * vz**2) / 2) / (2 * np.pi**1.5)
        later = collisions.advance(f, 0.5)
    assert (vz**2 * later).sum(axis=(1, 2, 3)) * (14 / 24) ** 3 == pytest.approx([0, 0.59, 2.94], abs=0.01)


def test_the_python_reference_solves_a_case_and_reads_a_run():
    solving, reading = (text for language, text in blocks("docs/reference/python.md") if language == "python")
    status, output, errors = finish(start(program=("-c", solving)))
    assert status == 0, errors
    assert float(output.split()[-1]) == pytest.approx(0.0534, rel=0.05)
    parakin.run(case(34, 4, time={"end": 1, "tolerance": 0.1}, output={"every": 1}), "out")
    exec(reading, {"parakin": parakin})


def test_the_readme_on_smaller_problems():
    smaller = {"run": ["--set", "time.end=0.003"], "converge": ["--points", "16", "20", "24"]}
    assert follow("README.md", with_more(smaller))[0]


@pytest.mark.long
@pytest.mark.timeout(3600)
def test_the_readme_as_typed():
    assert follow("README.md", as_typed)[0]


@pytest.mark.parametrize("page", [page for page in HOW_TOS if page != RUN_BY_TESTS_SLURM])
def test_every_how_to_shows_a_figure_and_is_run_by_a_test(page):
    text = (ROOT / page).read_text()
    figures = re.findall(r"!\[[^\]]*\]\((\S+)\)", text)
    assert figures and all((ROOT / page).parent.joinpath(figure).is_file() for figure in figures)
    tests = "".join(path.read_text() for path in ROOT.glob("tests/**/test_*.py"))
    scripts = re.findall(r"examples/(\w+\.py)", text)
    assert page in tests or (scripts and all(script in tests for script in scripts))


@pytest.mark.parametrize("page", HOW_TOS)
def test_the_excerpts_of_a_how_to_stand_in_their_files(page):
    for _, text in blocks(page):
        if EXCERPT.match(text):
            assert_is_an_excerpt(text)


@pytest.mark.parametrize("path", sorted(ROOT.glob("examples/*.toml")), ids=lambda path: path.name)
def test_every_case_in_examples_loads_and_has_a_page(path):
    if "file" not in tomllib.loads(path.read_text()).get("kernel", {}):  # a script may have to write the kernel first
        parakin.load_case(path)
    assert any(path.name in page.read_text() for page in ROOT.glob("docs/*/*.md"))


@pytest.mark.parametrize("shown", ["t = 2: 0.250\n", "t = 3: 0.242\n", "t = 2: 0.242\nt = 4: 0.1\n"])
def test_a_wrong_output_is_noticed(shown):
    assert_prints("steps 5\nt = 2: 0.2421\n", "t = 2: 0.242\n")
    with pytest.raises(AssertionError):
        assert_prints("steps 5\nt = 2: 0.2421\n", shown)
