import re
import shutil

import h5py
import numpy as np
import pytest
from helpers import ROOT, case, cli, contents, in_units, write_random_kernel
from matplotlib.figure import Figure
from PIL import Image

import parakin
from parakin.plots.run import run_figures, snapshot_figure
from parakin.runs.claiming import _FIGURES
from parakin.storage.outputs import is_figure


@pytest.fixture(scope="module")
def drifting(tmp_path_factory):
    folder = tmp_path_factory.mktemp("drifting")
    parakin.run(case(28, 4, {"type": "maxwellian", "drift": [0.3, 0, 0]}, output={"every": 1}), folder)
    return folder


def test_the_radial_profile_of_a_drifting_maxwellian_is_a_gaussian(drifting):
    speed, f = snapshot_figure(drifting / "snapshot-0000.h5").axes[2].lines[0].get_data()
    assert f == pytest.approx(np.exp(-1.5 * speed**2 / 0.433) / (2 * np.pi * 0.433 / 3) ** 1.5, abs=2e-3)


@pytest.mark.long
def test_plot_draws_a_kernel(tmp_path):
    assert cli("plot", "ocp-paper", "-o", tmp_path) == 0
    assert (tmp_path / "ocp-paper.png").exists()


def write_start(path, f, nodes):
    """The least that a user's snapshot may hold."""
    with h5py.File(path, "w") as file:
        file.attrs.update(format="parakin-snapshot", version=1)
        file["f"] = f
        file["vx"] = nodes
    return path


def test_a_slice_passes_through_a_beam_and_not_between_two(tmp_path):
    nodes = np.linspace(-4, 4, 17)
    vx, vy, vz = np.ix_(nodes, nodes, nodes)
    f = np.exp(-(vx**2) - vy**2 - 2 * (abs(vz) - 2) ** 2)
    across, along = snapshot_figure(write_start(tmp_path / "beams.h5", f, nodes)).axes[:2]
    assert across.get_title() == "beams"
    assert np.array_equal(across.collections[0].get_array(), f[:, :, 4].T)
    assert np.array_equal(along.collections[0].get_array(), f[:, 8, :].T)


@pytest.mark.parametrize(
    ("f", "nodes", "cause"),
    [
        (np.zeros((4, 4, 4)), range(4), "no positive, finite mass"),
        (np.full((4, 4, 4), np.nan), range(4), "no positive, finite mass"),
        (np.ones((4, 4, 5)), range(4), "does not lie on its nodes"),
        (np.ones((4, 4, 4)), [3, 2, 1, 0], "does not lie on its nodes"),
        (np.ones((4, 4)), range(4), "plain 3-D array"),
    ],
)
def test_a_snapshot_that_cannot_be_drawn_is_refused_with_the_cause(f, nodes, cause, tmp_path):
    with pytest.raises(parakin.InputError, match=cause):
        parakin.plot(write_start(tmp_path / "mine.h5", f, nodes))


def test_a_snapshot_is_drawn_from_itself_alone(drifting, tmp_path):
    alone = tmp_path / "alone.h5"
    shutil.copy(drifting / "snapshot-0001.h5", alone)
    assert parakin.plot(alone) == [tmp_path / "alone.png"]
    plane = snapshot_figure(alone).axes[0]
    assert plane.get_title() == "t = 1" and np.mean(plane.get_xlim()) == pytest.approx(0.3, abs=1e-4)
    assert np.array_equal(plane.collections[0].get_array(), parakin.open_run(drifting).at(1)[:, :, 14].T)


def test_an_unfinished_run_is_drawn_as_far_as_it_has_come(tmp_path):
    stopped = parakin.run(case(10, 4, "beams", time={"end": 50}), tmp_path, wall_time=0)
    titles = [axes.get_title() for axes in run_figures(tmp_path)["slices.png"].axes[:2]]
    assert titles == ["t = 0", f"t = {stopped.time:g}"]

    table = tmp_path / "diagnostics.csv"
    table.write_text("".join(table.read_text().splitlines(keepends=True)[:2]))
    next(tmp_path.glob("checkpoint-*")).unlink()
    assert run_figures(tmp_path)["entropy.png"].axes[0].lines[0].get_marker() == "o"
    (tmp_path / "snapshot-0000.h5").unlink()
    assert {path.stem for path in parakin.plot(tmp_path)} == {"conservation", "entropy", "temperatures", "flows"}


def test_an_unfinished_study_is_drawn(tmp_path):
    assert not parakin.converge(case(10, 4, "beams", time={"end": 50}), [10, 12], tmp_path, wall_time=0).finished
    assert parakin.plot(tmp_path) == [tmp_path / "grids.png"]


def test_a_users_picture_is_not_replaced_and_nothing_else_is_drawn(drifting, tmp_path):
    Figure().savefig(tmp_path / "radial.png")
    before = contents(tmp_path)
    with pytest.raises(parakin.InputError, match=r"radial\.png is not a result"):
        parakin.plot(drifting, tmp_path)
    with pytest.raises(parakin.InputError, match="not the folder of a run"):
        parakin.plot(tmp_path, tmp_path / "new")
    assert contents(tmp_path) == before


@pytest.mark.parametrize(
    ("name", "inches", "data"),
    [
        ("entropy.png", (5, 3.4), "diagnostics.csv"),
        ("slices.png", (3.1 * 3, 2.7 * 2), "diagnostics.csv"),
        ("animation.gif", (4.6, 3.8), "diagnostics.csv"),
        ("comparison-errors.png", (3.2 * 3, 2.6 * 3), "comparison.csv"),
        ("error-against-h.png", (4 * 3, 3.4), "errors.csv"),
        ("scaling.png", (5 * 2, 3.6), "scaling.csv"),
        ("learned.png", (4 * 2, 3.4 * 2), "learned.h5"),
    ],
)
def test_an_unmarked_figure_needs_the_name_size_and_data_of_the_first_release(name, inches, data, tmp_path):
    def drawn(path, width, height):
        if path.suffix == ".gif":
            Image.new("P", (round(80 * width), round(80 * height))).save(path)
        else:
            Figure(figsize=(width, height)).savefig(path, dpi=110)
        return path

    assert not is_figure(drawn(tmp_path / name, *inches))
    write_random_kernel(tmp_path / data) if data.endswith(".h5") else (tmp_path / data).touch()
    assert is_figure(tmp_path / name)
    assert not is_figure(drawn(tmp_path / f"my-{name}", *inches))
    assert not is_figure(drawn(tmp_path / name, 6.4, 4.8))


@pytest.mark.filterwarnings("error", "ignore::DeprecationWarning")  # an old matplotlib gets these from pyparsing
@pytest.mark.parametrize("scale", [1e-15, 1e15])
def test_figures_show_the_same_in_any_units(scale, tmp_path):
    shown = []
    for name, (velocity, density, time) in {"plain": (1, 1, 1), "scaled": (scale, 1 / scale, scale)}.items():
        parakin.run(in_units(case(10, 4, "beams", time={"end": 0.1}), velocity, density, time), tmp_path / name)
        figure = snapshot_figure(tmp_path / name / "snapshot-0001.h5")
        plane, _, linear, logarithmic = figure.axes[:4]
        heights = [*plane.collections[0].get_clim(), *linear.get_ylim(), *logarithmic.get_ylim()]
        widths = [*plane.get_xlim(), *plane.get_ylim(), *linear.get_xlim()]
        shown.append([*np.divide(heights, density / velocity**3), *np.divide(widths, velocity)])
    assert shown[1] == pytest.approx(shown[0], rel=1e-6)
    figure.savefig(tmp_path / "scaled.png")


def test_overwriting_a_run_knows_the_name_of_every_figure_of_a_run():
    modules = ("against_md", "comparison", "driven", "observed", "run")
    source = "".join((ROOT / f"parakin/plots/{module}.py").read_text() for module in modules)
    names = set(re.findall(r'"([a-z-]+\.(?:png|gif))"', source))
    assert {"against-md.png", "beam.png", "hall.png"} <= names
    assert [name for name in names if not re.fullmatch(_FIGURES, name)] == []
