"""What the figures of every kind of problem show, against the run's files as h5py and the csv module read them.

A panel is known by its labels alone, as a reader knows it, and must then hold the data that those promise.
"""

import csv
import re
import shutil
from functools import cache

import h5py
import numpy as np
import pytest
from PIL import Image
from problems import PROBLEMS, matrix
from scipy.ndimage import map_coordinates

import parakin
from parakin.plots.run import run_figures, snapshot_figure
from parakin.simulation.diagnostics import drifts
from parakin.storage.outputs import is_figure

SPEED = "m s$^{-1}$"
UNITS = {
    "t": "s",
    "x": "m",
    **dict.fromkeys(("$v_x$", "$v_y$", "$v_z$", "speed from the mean", "flow"), SPEED),
    **dict.fromkeys(("flow along x", "flow along y", "flow along z"), SPEED),
    **dict.fromkeys(("f", "f, averaged over angles"), "s$^3$ m$^{-6}$"),
    **dict.fromkeys(("f, summed over $v_y$ and $v_z$", "f less its mean over x"), "s m$^{-4}$"),
    **dict.fromkeys(("density", "density, less its mean"), "m$^{-3}$"),
    "temperature": "eV",
    "heat flux": "W m$^{-2}$",
    "entropy": "k m$^{-3}$",
    "electric field": "V m$^{-1}$",
    "field energy": "J m$^{-3}$",
    "relative conservation error": "",
}


def key_of(species, quantity):
    return f"{species}.{quantity}" if species else quantity


class Files:
    """A run's folder, read without parakin."""

    def __init__(self, folder, tables):
        self.in_si = "species" in tables
        self.in_space = "space" in tables
        self.has_field = self.in_space and tables["space"].get("field", True)
        self.every_species = list(tables.get("species", [""]))
        self.species = [name for name, own in tables.get("species", {"": {}}).items() if not own.get("fixed")]
        with (folder / "diagnostics.csv").open() as file:
            rows = list(csv.DictReader(file))
        self.columns = {key: np.array([float(row[key]) for row in rows]) for key in rows[0]}
        self.snapshots = {}
        for path in sorted(folder.glob("snapshot-*.h5")):
            with h5py.File(path) as file:
                groups = {name: self.datasets(file[name or "/"]) for name in self.every_species}
                self.snapshots[file.attrs["time"]] = groups
        self.times = list(self.snapshots)
        if self.in_space:
            self.length = tables["space"]["length"]
            with h5py.File(folder / "moments.h5") as file:
                self.moments = self.datasets(file)

    @staticmethod
    def datasets(group):
        return {name: item[...] for name, item in group.items() if isinstance(item, h5py.Dataset)}

    def quantity(self, label):
        """What a label names. It must have the right unit."""
        words, _, unit = label.partition(" / ")
        assert unit == (UNITS[words] if self.in_si else "")
        return words

    def time(self, text, among):
        """The stored time that a title or a legend gives, to the digits that it has."""
        stated = float(re.fullmatch(r"t = (\S+) s" if self.in_si else r"t = (\S+)", text)[1])
        nearest = min(among, key=lambda time: abs(time - stated))
        assert stated == pytest.approx(nearest, rel=5e-3, abs=0)
        return nearest

    def titled(self, axes):
        """The species and the time in the title of an image."""
        species, _, when = axes.get_title().rpartition(", ")
        return species, self.time(when, self.times)


def assert_close(found, expected, share=1e-12):
    """To a share of the largest value, since SI has numbers of every size."""
    np.testing.assert_allclose(found, expected, rtol=0, atol=share * np.abs(expected).max())


def assert_image(axes, horizontal, vertical, values, peak):
    """`peak` is that of f, whose round-off remains when its mean is taken away."""
    (mesh,) = axes.collections
    assert_close(mesh.get_coordinates()[0, :, 0], horizontal)
    assert_close(mesh.get_coordinates()[:, 0, 1], vertical)
    np.testing.assert_allclose(mesh.get_array(), values.T, rtol=0, atol=1e-13 * peak)
    assert 0.999 * abs(values).max() < mesh.get_clim()[1]


def mean_and_spread(stored):
    velocities = np.meshgrid(stored["vx"], stored["vy"], stored["vz"], indexing="ij")
    mean = np.array([np.average(v, weights=stored["f"]) for v in velocities])
    variances = [np.average((v - u) ** 2, weights=stored["f"]) for v, u in zip(velocities, mean, strict=True)]
    return mean, np.sqrt(max(variances))


def check_slice(axes, bar, files, vertical):
    species, time = files.titled(axes)
    stored = files.snapshots[time][species]
    words, normal, level = re.fullmatch(r"(.*)\sat \$v_(.)\$ = (\S+).*", bar.get_ylabel()).groups()
    assert files.quantity(words) == "f"
    assert {normal, vertical} == {"y", "z"}
    across = stored[f"v{normal}"]
    index = abs(across - float(level)).argmin()
    assert float(level) == pytest.approx(across[index], rel=5e-3)
    values = stored["f"].take(index, "xyz".index(normal))
    assert_image(axes, stored["vx"], stored[f"v{vertical}"], values, values.max())
    mean, spread = mean_and_spread(stored)
    assert abs(across[index] - mean["xyz".index(normal)]) < 1.2 * spread
    for (low, high), centre in ((axes.get_xlim(), mean[0]), (axes.get_ylim(), mean["xyz".index(vertical)])):
        assert low < centre - 3 * spread and centre + 3 * spread < high
    return [(f"slice {vertical}", species, time)]


def check_radial(axes, files):
    species = axes.get_title()
    cosines, weights = np.polynomial.legendre.leggauss(8)
    azimuths = np.linspace(0, 2 * np.pi, 12, endpoint=False)[:, None]
    sines = np.sqrt(1 - cosines**2)
    directions = np.array(np.broadcast_arrays(sines * np.cos(azimuths), sines * np.sin(azimuths), cosines))
    shown = []
    for line in axes.lines:
        time = files.time(line.get_label(), files.times)
        stored = files.snapshots[time][species]
        mean, spread = mean_and_spread(stored)
        speeds, values = line.get_data()
        assert speeds[0] == 0 and speeds[-1] > 3 * spread
        indices = [
            (centre + np.multiply.outer(speeds, direction) - stored[axis][0]) / np.diff(stored[axis]).mean()
            for axis, centre, direction in zip(("vx", "vy", "vz"), mean, directions, strict=True)
        ]
        # Two cubic interpolations differ by this much on grids so coarse.
        assert_close(values, map_coordinates(stored["f"], indices).mean(axis=1) @ weights / 2, share=0.03)
        shown.append((f"radial {axes.get_yscale()}", species, time))
    return shown


def check_phase_space(axes, bar, files):
    species, time = files.titled(axes)
    stored = files.snapshots[time][species]
    values = stored["f"].sum(axis=(2, 3)) * np.diff(stored["vy"]).mean() * np.diff(stored["vz"]).mean()
    peak = values.max()
    if files.quantity(bar.get_ylabel()) == "f less its mean over x":
        values = values - values.mean(axis=0)
    assert_image(axes, [*stored["x"], files.length], stored["vx"], np.vstack([values, values[0]]), peak)
    return [("phase space", species, time)]


def check_evolution(axes, bar, files):
    species = axes.get_title("right")
    quantity = files.quantity(bar.get_ylabel())
    (mesh,) = axes.collections
    if quantity == "electric field":
        np.testing.assert_array_equal(mesh.get_array(), files.moments["electric_field"])
    else:
        density = files.moments[key_of(species, "density")]
        assert_close(mesh.get_array() + density.mean(axis=1)[:, None], density)
    corners = mesh.get_coordinates()
    for edges, centres in ((corners[0, :, 0], files.moments["x"]), (corners[:, 0, 1], files.moments["time"])):
        assert np.all(edges[:-1] < centres) and np.all(centres < edges[1:])
    return [(f"evolution of {quantity}", species)]


def check_profile(axes, files, quantity):
    species = axes.get_title("right")
    values = files.moments[key_of(species, quantity.replace(" along ", "_").replace(" ", "_"))]
    times = list(files.moments["time"])
    rows = [times.index(files.time(line.get_label(), times)) for line in axes.lines]
    assert rows[0] == 0 and rows[-1] == len(times) - 1
    for line, row in zip(axes.lines, rows, strict=True):
        np.testing.assert_array_equal(line.get_data(), [files.moments["x"], values[row]])
    return [(f"profile of {quantity}", species)]


def history_curves(files, quantity):
    """The curves that a panel must have, by their labels."""
    columns = files.columns
    if quantity == "relative conservation error":
        return drifts(columns)
    if quantity in ("entropy", "field energy"):
        return {"": columns[quantity.replace(" ", "_")]}
    if not files.in_si:
        flows = {f"flow_{axis}": columns[f"momentum_{axis}"] / columns["mass"] for axis in "xyz"}
        columns = columns | flows | {"density": columns["mass"]}
    if quantity == "density":
        keys = [key_of(species, count) for species in files.species for count in ("density", "gained", "lost")]
        return {key.replace(".", ", "): columns[key] for key in keys if key in columns and columns[key].any()}
    return {
        key_of(species, axis).replace(".", ", "): columns[key_of(species, f"{quantity}_{axis}")]
        for species in files.species
        for axis in "xyz"
    }


def check_history(axes, files, quantity):
    expected = history_curves(files, quantity)
    lines = {re.sub("^_.*", "", line.get_label()): line for line in axes.lines if "rate" not in line.get_label()}
    assert lines.keys() == expected.keys()
    low, high = axes.get_ylim()
    for label, line in lines.items():
        np.testing.assert_array_equal(line.get_data(), [files.columns["time"], expected[label]])
        assert low <= expected[label][-1] <= high
    return [(quantity,)]


def check_panel(axes, bar, files):
    """Check a panel as its labels direct, and list what it shows."""
    horizontal = files.quantity(axes.get_xlabel())
    vertical = files.quantity(axes.get_ylabel())
    match horizontal, vertical:
        case "$v_x$", "$v_y$" | "$v_z$":
            return check_slice(axes, bar, files, vertical[3])
        case "speed from the mean", "f, averaged over angles":
            return check_radial(axes, files)
        case "x", "$v_x$":
            return check_phase_space(axes, bar, files)
        case "x", "t":
            return check_evolution(axes, bar, files)
        case "x", _:
            return check_profile(axes, files, vertical)
        case "t", _:
            return check_history(axes, files, vertical)
    raise AssertionError(f"an unknown panel: {vertical} against {horizontal}")


def shown_in(figure, files):
    """Check every panel of a figure, and return the set of what they show."""
    panels = [axes for axes in figure.axes if axes.get_label() != "<colorbar>"]
    bars = [axes for axes in figure.axes if axes.get_label() == "<colorbar>"]
    shown = set()
    for n, axes in enumerate(panels):
        bar = None
        if axes.collections:
            # Images may share the bar at the end of their row. An animation keeps a bar for each panel.
            later = [mesh.colorbar.ax for other in panels[n:] for mesh in other.collections if mesh.colorbar]
            bar = later[0] if later else bars[n]
            assert bar.get_ylim() == pytest.approx(axes.collections[0].get_clim(), rel=1e-12, abs=0)
        shown.update(check_panel(axes, bar, files))
    return shown


def each(files, kinds, times):
    return {(kind, species, time) for kind in kinds for species in files.species for time in times}


def required_of(files):
    """What each figure of a run must show, at least."""
    histories = {
        "temperatures.png": {("temperature",)},
        "flows.png": {("flow",)},
        "entropy.png": {("entropy",)},
        "conservation.png": {("relative conservation error",)},
    }
    if any(key.endswith(("gained", "lost")) and values.any() for key, values in files.columns.items()):
        histories["densities.png"] = {("density",)}
    if not files.in_space:
        return histories | {
            "overview.png": each(files, ["slice y", "radial linear"], files.times).union(*histories.values()),
            "slices.png": each(files, ["slice y", "slice z"], files.times),
            "radial.png": each(files, ["radial linear", "radial log"], files.times),
        }
    phase_spaces = each(files, ["phase space"], files.times)
    moments = ("density", "flow along x", "temperature", "heat flux")
    profiles = {(f"profile of {moment}", species) for moment in moments for species in files.species}
    overview = {("evolution of density, less its mean", species) for species in files.species}
    overview |= phase_spaces | histories["conservation.png"] | {("profile of density", files.species[-1])}
    if files.has_field:
        histories["field-energy.png"] = {("field energy",)}
        profiles.add(("profile of electric field", ""))
        overview |= {("field energy",), ("evolution of electric field", "")}
    else:
        overview.add(("profile of temperature", files.species[-1]))
    return histories | {"overview.png": overview, "phase-space.png": phase_spaces, "profiles.png": profiles}


def image_kinds(files):
    return ["phase space"] if files.in_space else ["slice y", "slice z"]


def checked_figures(folder, files, monkeypatch):
    """Check all that is drawn of a run, and return its figures."""
    monkeypatch.setattr("parakin.plots.images.as_frame", lambda figure: shown_in(figure, files))
    figures = run_figures(folder)
    assert list(figures.pop("animation.gif")) == [each(files, image_kinds(files), [time]) for time in files.times]
    figures.pop("heat-flow.png", None)  # it has a test of its own
    required = required_of(files)
    assert figures.keys() == required.keys()
    for name, figure in figures.items():
        assert shown_in(figure, files) >= required[name], name
    return figures


@pytest.fixture(scope="module")
def folder_of(tmp_path_factory):
    @cache
    def run(name):
        folder = tmp_path_factory.mktemp(name)
        parakin.run(PROBLEMS[name](), folder)
        return folder

    return run


@pytest.mark.parametrize(
    "name", matrix("landau", "si-pair", "si-field", "landau-line", "si-pair-line", "si-fixed-line")
)
def test_every_panel_holds_the_data_that_its_labels_name(name, folder_of, monkeypatch):
    folder = folder_of(name)
    files = Files(folder, PROBLEMS[name]())
    checked_figures(folder, files, monkeypatch)

    files.species = files.every_species  # a lone snapshot shows the fixed ones too
    kinds = image_kinds(files) if files.in_space else [*image_kinds(files), "radial linear", "radial log"]
    assert shown_in(snapshot_figure(folder / "snapshot-0001.h5"), files) == each(files, kinds, files.times[1:2])


@pytest.mark.filterwarnings("error", "ignore::DeprecationWarning")  # an old matplotlib gets these from pyparsing
@pytest.mark.parametrize("name", matrix("landau"))
def test_plot_saves_the_figures_and_overwrite_removes_them(name, folder_of, tmp_path):
    folder = shutil.copytree(folder_of(name), tmp_path / "run")
    files = Files(folder, PROBLEMS[name]())
    paths = parakin.plot(folder) + parakin.plot(folder / "snapshot-0001.h5")
    names = {path.name for path in paths} - {"heat-flow.png"}
    assert names == {*required_of(files), "animation.gif", "snapshot-0001.png"}
    assert all(map(is_figure, paths))
    with Image.open(folder / "animation.gif") as animation:
        assert animation.n_frames == len(files.times)
    parakin.run(PROBLEMS[name](), folder, overwrite=True)
    assert not any(path.exists() for path in paths)


@pytest.mark.parametrize("name", ["landau", "si-pair"])
def test_a_density_that_changes_is_drawn(name, folder_of, tmp_path, monkeypatch):
    folder = shutil.copytree(folder_of(name), tmp_path / "run")
    columns = Files(folder, PROBLEMS[name]()).columns
    density, lost = ("mass", "lost") if name == "landau" else ("ions.density", "ions.lost")
    columns[lost] = 0.3 * columns[density] * columns["time"] / columns["time"][-1]
    columns[density] = columns[density] - columns[lost]
    header = ",".join(columns)
    np.savetxt(folder / "diagnostics.csv", np.transpose([*columns.values()]), delimiter=",", header=header, comments="")
    assert "densities.png" in checked_figures(folder, Files(folder, PROBLEMS[name]()), monkeypatch)


def test_a_species_that_changes_greatly_stays_in_sight(folder_of, tmp_path, monkeypatch):
    """The ions end four times as wide, and far from where they began, in a box that is no cube."""
    folder = shutil.copytree(folder_of("si-pair"), tmp_path / "run")
    with h5py.File(folder / "snapshot-0002.h5", "a") as file:
        ions = file["ions"]
        ions["f"][...] /= 4**3
        for axis, shift in {"vx": 0, "vy": 1, "vz": -2}.items():
            ions[axis][...] = 4 * (ions[axis][...] + shift * ions[axis][-1])
    figures = checked_figures(folder, Files(folder, PROBLEMS["si-pair"]()), monkeypatch)
    images = [axes.collections[0] for axes in figures["slices.png"].axes if axes.get_title()]
    assert all(image.get_array().max() > 0.1 * image.get_clim()[1] for image in images)


@pytest.mark.parametrize(
    ("missing", "undrawn"),
    [
        ("moments.h5", "profiles"),
        ("diagnostics.csv", "temperatures flows entropy conservation field-energy"),
        ("snapshot-*.h5", "overview phase-space profiles animation"),
    ],
)
@pytest.mark.parametrize("name", ["landau-line", pytest.param("si-pair-line", marks=pytest.mark.long)])
def test_a_run_that_lacks_some_files_is_drawn_from_the_rest(name, missing, undrawn, folder_of, tmp_path, monkeypatch):
    files = Files(folder_of(name), PROBLEMS[name]())
    folder = shutil.copytree(folder_of(name), tmp_path / "run", ignore=shutil.ignore_patterns(missing))
    monkeypatch.setattr("parakin.plots.images.as_frame", lambda figure: None)
    figures = run_figures(folder)
    expected = {*required_of(files), "animation.gif"}
    assert set(figures) == {file for file in expected if file.split(".")[0] not in undrawn.split()}
    figures.pop("animation.gif", None)
    assert all(shown_in(figure, files) for figure in figures.values())
