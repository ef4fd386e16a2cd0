"""Every group of every file opens in xarray, with either engine, and holds what h5py finds in it."""

import h5py
import numpy as np
import pytest
import xarray
from helpers import ROOT, case, line_case

import parakin
from parakin.storage.trajectory import write_trajectory

IONS = {"mass": 2, "charge": 1, "density": 1e20, "temperature": 100}
SPECIES = {
    "species": {"cold": IONS, "hot": IONS | {"temperature": 150}},
    "grid": {"points": 24},
    "time": {"end": 2e-7, "step": 1e-7},
}
SPECIES_IN_SPACE = SPECIES | {"space": {"cells": 4, "length": 1.0, "field": False}, "kernel": {"coulomb_log": 0}}
RUNS = {
    "uniform": case(14, 4.5, "bimaxwellian", time={"end": 0.1}),
    "in space": line_case(cells=4, coefficient=0.01, time__end=0.1),
    "species": SPECIES,
    "species in space": SPECIES_IN_SPACE,
}


def groups_of(file):
    names = ["/"]
    file.visititems(lambda name, node: names.append(name) if isinstance(node, h5py.Group) else None)
    return names


def assert_opens(path):
    with h5py.File(path) as file:
        stored = {
            group: {name: node[...] for name, node in file[group].items() if isinstance(node, h5py.Dataset)}
            for group in groups_of(file)
        }
    for engine, options in (("netcdf4", {}), ("h5netcdf", {"phony_dims": "sort"})):
        for group, arrays in stored.items():
            with xarray.open_dataset(path, group=group, engine=engine, **options) as data:
                for name, values in arrays.items():
                    assert np.array_equal(data[name], values), (engine, group, name)
    return stored


@pytest.mark.parametrize("kind", RUNS)
def test_the_files_of_a_run(kind, tmp_path):
    parakin.run(RUNS[kind], tmp_path)
    opened = {path.name: assert_opens(path) for path in tmp_path.glob("*.h5")}
    if kind == "species":
        assert "f0" in opened["history-0001.h5"]["history/hot"]
        with xarray.open_dataset(tmp_path / "snapshot-0001.h5", group="hot") as data:
            assert data.f.dims == ("vx", "vy", "vz")


@pytest.mark.parametrize("kind", ["uniform", "species in space"])
def test_a_snapshot_of_planes(kind, tmp_path):
    output = {"every": RUNS[kind]["time"]["end"] / 2, "between": "planes"}
    parakin.run(RUNS[kind] | {"output": output}, tmp_path)
    assert_opens(tmp_path / "snapshot-0001.h5")
    group = "planes_vz" if kind == "uniform" else "hot/planes_vz"
    with xarray.open_dataset(tmp_path / "snapshot-0001.h5", group=group) as data:
        assert data.f.sel(vz=0).dims[-2:] == ("vx", "vy")


@pytest.mark.parametrize("path", sorted((ROOT / "parakin/data/kernels").glob("*.h5")), ids=lambda path: path.stem)
def test_a_kernel(path):
    assert_opens(path)


@pytest.mark.parametrize("columns", [3, 4])
def test_a_trajectory(columns, tmp_path):
    frames = enumerate(np.random.default_rng(0).random((2, 10, columns)))
    write_trajectory(tmp_path / "md.h5", frames, {"length": 1.0})
    assert_opens(tmp_path / "md.h5")
