"""The XDMF index, followed as a viewer follows it, against the snapshots as h5py reads them."""

import shutil
from pathlib import Path
from xml.etree import ElementTree

import h5py
import numpy as np
import pytest
from problems import PROBLEMS

import parakin
from parakin.storage.xdmf import XdmfIndex

RELEASED = Path(__file__).parents[1] / "released" / "0.2.0"
CASES = {
    "uniform": "../0.1.0/case.toml",
    "run": "case.toml",
    "species": "species.toml",
    "species-line": "species-line.toml",
}


def numbers(text, kind=float):
    return np.array(text.split(), dtype=kind)


def values_of(item, folder):
    """The array that a DataItem stands for."""
    if item.get("ItemType") == "HyperSlab":
        selection, source = item
        start, stride, count = values_of(selection, folder).astype(int)
        values = values_of(source, folder)[np.ix_(*map(np.arange, start, start + stride * count, stride))]
    elif item.get("Format") == "HDF":
        name, dataset = item.text.split(":")
        with h5py.File(folder / name) as file:
            values = file[dataset][...]
        assert list(values.shape) == list(numbers(item.get("Dimensions"), int))
        assert values.itemsize == int(item.get("Precision"))
    else:
        values = numbers(item.text)
    return values.reshape(numbers(item.get("Dimensions"), int))


def assert_index_shows_the_snapshots(folder, names):
    every_series = ElementTree.parse(folder / "snapshots.xdmf").findall("Domain/Grid")
    assert [series.get("Name") for series in every_series] == names
    for name, series in zip(names, every_series, strict=True):
        for frame, path in zip(series, sorted(folder.glob("snapshot-*.h5")), strict=True):
            with h5py.File(path) as file:
                assert float(frame.find("Time").get("Value")) == file.attrs["time"]
                assert_frame_shows(frame, file if name == "f" else file[name], folder)


def assert_frame_shows(frame, group, folder):
    f = group["f"][...]
    axes = ["vx", "vy", "vz"]
    if f.ndim == 4:
        f = f[..., list(group["vz"]).index(0.0)]
        axes = ["x", "vx", "vy"]
    np.testing.assert_array_equal(values_of(frame.find("Attribute/DataItem"), folder), f)
    counts = numbers(frame.find("Topology").get("Dimensions"), int)
    origins, spacings = (values_of(item, folder) for item in frame.find("Geometry"))
    for axis, origin, spacing, count in zip(axes, origins, spacings, counts, strict=True):
        assert spacing > 0
        np.testing.assert_allclose(origin + spacing * np.arange(count), group[axis], rtol=0, atol=1e-12 * spacing)


def copy_of(name, tmp_path):
    return shutil.copytree(RELEASED / name, tmp_path / name, ignore=shutil.ignore_patterns("*.xdmf"))


def write_index(folder):
    XdmfIndex(folder / "snapshots.xdmf").add(sorted(folder.glob("snapshot-*.h5")))


@pytest.mark.parametrize("name", CASES)
def test_a_resumed_run_of_any_kind_has_an_index_that_overwrite_replaces(name, tmp_path):
    folder = copy_of(name, tmp_path)
    names = ["electrons", "ions"] if "species" in name else ["f"]
    parakin.run(RELEASED / CASES[name], folder, resume=True)
    assert_index_shows_the_snapshots(folder, names)
    parakin.run(RELEASED / CASES[name], folder, overwrite=True, wall_time=0)
    assert_index_shows_the_snapshots(folder, names)


@pytest.mark.parametrize("name", ["landau", "landau-line"])
def test_single_precision_is_shown_and_planes_only_in_space(name, tmp_path):
    for between in ("single", "planes"):
        parakin.run(parakin.load_case(PROBLEMS[name](), {"output.between": between}), tmp_path / between)
    assert_index_shows_the_snapshots(tmp_path / "single", ["f"])
    frames = ElementTree.parse(tmp_path / "planes/snapshots.xdmf").findall("Domain/Grid/Grid")
    assert len(frames) == (3 if name == "landau-line" else 2)
    for frame in frames[1:-1]:
        with h5py.File(tmp_path / "planes/snapshot-0001.h5") as file:
            assert_frame_shows(frame, file["planes_vz"], tmp_path / "planes")


def test_the_index_of_a_uniform_run_is_as_it_was_released(tmp_path):
    folder = copy_of("uniform", tmp_path)
    write_index(folder)
    assert (folder / "snapshots.xdmf").read_text() == (RELEASED / "uniform" / "snapshots.xdmf").read_text()


def test_each_frame_has_the_box_of_its_own_snapshot_on_each_axis(tmp_path):
    folder = copy_of("species", tmp_path)
    with h5py.File(folder / "snapshot-0001.h5", "a") as file:
        file["ions/vx"][...] = 3e4 * np.arange(5, 19)
        file["ions/vy"][...] = 7e4 * np.arange(-20, -6)
    write_index(folder)
    assert_index_shows_the_snapshots(folder, ["electrons", "ions"])


@pytest.mark.parametrize("cells", [1, 100_000])
def test_the_index_is_small_for_any_number_of_cells(cells, tmp_path):
    with h5py.File(tmp_path / "snapshot-0000.h5", "w") as file:
        file.attrs.update(format="parakin-snapshot", version=2, time=0.0)
        file["f"] = np.random.default_rng(0).random((cells, 2, 3, 4))
        file["electric_field"] = np.zeros(cells)
        file["x"] = 0.25 * np.arange(cells)
        for axis, count in {"vx": 2, "vy": 3, "vz": 4}.items():
            file[axis] = np.arange(count) - count // 2
    write_index(tmp_path)
    assert_index_shows_the_snapshots(tmp_path, ["f"])
    assert (tmp_path / "snapshots.xdmf").stat().st_size < 2000


def test_an_earlier_snapshot_is_not_read_again(tmp_path):
    folder = copy_of("species", tmp_path)
    first, second = sorted(folder.glob("snapshot-*.h5"))
    index = XdmfIndex(folder / "snapshots.xdmf")
    index.add([first])
    moved = first.rename(tmp_path / "elsewhere.h5")
    index.add([second])
    moved.rename(first)
    assert_index_shows_the_snapshots(folder, ["electrons", "ions"])


def test_a_damaged_snapshot_is_left_out_with_a_warning(tmp_path, caplog):
    folder = copy_of("species", tmp_path)
    with h5py.File(folder / "snapshot-0000.h5", "a") as file:
        del file["ions/vy"]
    write_index(folder)
    assert "'/ions/vy' is missing" in caplog.text
    (folder / "snapshot-0000.h5").unlink()
    assert_index_shows_the_snapshots(folder, ["electrons", "ions"])
