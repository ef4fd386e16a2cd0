"""A beam that starts empty, from its plan to its figures and a saved state."""

import shutil
from itertools import pairwise

import h5py
import pytest
from PIL import Image, PngImagePlugin

import parakin
from parakin.kernels.file import VERSION as KERNEL_VERSION
from parakin.plots.run import run_figures
from parakin.runs.claiming import derived_files
from parakin.storage.outputs import result_file

SOURCE = {"rate": 1e20, "temperature": 4000.0, "drift": [0, 0, 2e6]}
BEAM = {
    "species": {
        "beam": {"particle": "D", "density": 0, "source": SOURCE, "loss": {"rate": 20.0}, "points": 28},
        "ions": {"particle": "D", "density": 5e19, "temperature": 4000.0, "fixed": True, "points": 16},
    },
    "time": {"end": 2e-4},
    "output": {"fusion": True},
}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    path = tmp_path_factory.mktemp("beam")
    parakin.run(BEAM, path)
    return path


@pytest.fixture(scope="module")
def figures(folder):
    return run_figures(folder)


def test_an_empty_species_has_no_coupling_and_slows_nothing():
    lines = [line.split() for line in str(parakin.plan(BEAM)).splitlines()]
    own, collisions = (words for words in lines if words[0] == "beam")
    assert own[-1] == "0"
    assert collisions.count("s") == 1  # its time among the ions


def test_overwriting_drops_every_figure(figures, tmp_path):
    mark = PngImagePlugin.PngInfo()
    mark.add_text("Software", "parakin")
    names = {name for name in figures if name.endswith(".png")}
    for name in names:
        Image.new("L", (1, 1)).save(tmp_path / name, pnginfo=mark)
    assert "fusion.png" in names
    assert {path.name for path in derived_files(tmp_path)} == names


def test_the_overview_shows_a_beam_along_its_flight(figures):
    assert "v_z" in figures["overview.png"].axes[0].get_ylabel()


def test_the_labels_of_times_do_not_overlap(figures):
    figure = figures["beam.png"]
    axes = figure.axes[1]
    axes.set_xlim(-0.01, 0.21)
    figure.draw_without_rendering()
    boxes = [label.get_window_extent() for label in axes.get_xticklabels()]
    assert all(right.x0 - left.x1 > 3 for left, right in pairwise(boxes))


def test_a_saved_state_replaces_an_earlier_one_and_starts_a_run(tmp_path):
    path = tmp_path / "now.h5"
    with parakin.Simulation(BEAM) as simulation:
        simulation.save(path)
        simulation.advance(1e-4)
        simulation.save(path)
    assert parakin.open_run(path).times.tolist() == [1e-4]
    with pytest.raises(parakin.InputError, match="lone snapshot"):
        _ = parakin.open_run(path).diagnostics
    with pytest.raises(parakin.InputError, match="give it a density and a temperature"):
        parakin.load_case(BEAM, {"species.beam.initial.file": str(path)})


def test_a_species_expires_with_its_simulation(folder, tmp_path):
    kept = []

    def observe(simulation):
        kept.append(simulation.species["beam"])
        return {"one": 1}

    parakin.run(BEAM, shutil.copytree(folder, tmp_path / "run"), observe=observe, resume=True)
    for member in ("f", "velocities"):
        with pytest.raises(parakin.InputError, match="valid only during"):
            getattr(kept[0], member)


def test_a_result_replaces_one_of_any_known_version(tmp_path):
    path = tmp_path / "kernel.h5"
    with h5py.File(path, "w") as file:
        file.attrs.update(format="parakin-kernel", version=KERNEL_VERSION)
    with result_file(path, "kernel", overwrite=True, newest=KERNEL_VERSION) as free:
        assert free == path
    with pytest.raises(parakin.InputError, match="not replaced"), result_file(path, "kernel", overwrite=True):
        pass
