"""A run as an xarray dataset, and the units that its files carry."""

import json
import sys

import h5py
import numpy as np
import pint
import pytest
import xarray as xr
from helpers import ROOT, case, line_case

import parakin
from parakin.storage.table import read_rows
from parakin.storage.trajectory import write_trajectory
from parakin.storage.units import _REDUCED

RELEASED = sorted(path.parent for path in (ROOT / "tests/released").glob("*/*/diagnostics.csv"))


def relaxing(coefficient):
    return case(14, 4.0, "bimaxwellian", {"coefficient": coefficient}, time={"end": 0.4}, output={"every": 0.2})


def test_runs_with_different_steps_align_in_a_scan(tmp_path):
    runs = {}
    for coefficient in (0.01, 0.1):
        parakin.run(relaxing(coefficient), tmp_path / str(coefficient), observe=lambda own: {"t2": own.time**2})
        runs[coefficient] = parakin.open_run(tmp_path / str(coefficient))
    assert len({len(run.diagnostics["time"]) for run in runs.values()}) == 2
    scan = xr.concat([run.to_xarray().assign_coords(c=c) for c, run in runs.items()], "c", join="exact")
    assert dict(scan.sizes) == {"c": 2, "time": 3} and scan.energy.units == "n_ref v_ref2"
    assert list(scan.t2.sel(c=0.1)) == [0, 0.2**2, 0.4**2]
    columns = runs[0.1].diagnostics
    assert scan.entropy.sel(c=0.1, time=0.2) == columns["entropy"][columns["time"] == 0.2].item()

    steps = runs[0.1].to_xarray(every_step=True)
    assert np.array_equal(steps.entropy, columns["entropy"]) and steps.t2.count() == 3
    scan.to_netcdf(tmp_path / "scan.nc")
    xr.testing.assert_identical(xr.load_dataset(tmp_path / "scan.nc"), scan)


@pytest.mark.parametrize("folder", RELEASED, ids=lambda folder: f"{folder.parent.name}-{folder.name}")
def test_a_run_of_an_earlier_release_gets_units_too(folder):
    dataset = parakin.open_run(folder).to_xarray()
    assert all(variable.attrs["units"] for variable in dataset.variables.values())
    assert dataset.time.units == ("t_ref" if folder.name in ("run", "uniform") else "s")


def test_a_profile_keeps_the_name_that_its_mean_has_too():
    dataset = parakin.open_run(ROOT / "tests/released/0.2.0/run").to_xarray()
    assert dataset.temperature_x.dims == ("time", "x")
    assert np.allclose(dataset.temperature_x.mean("x"), dataset["diagnostics.temperature_x"], rtol=1e-12)


@pytest.mark.long
def test_a_study_has_the_unit_of_each_column(tmp_path):
    euler = parakin.load_case(relaxing(0.03), {"time.method": "euler", "time.step": 0.1})
    parakin.converge(euler, output=tmp_path, steps=[0.1, 0.05, 0.025])
    tables = json.loads((tmp_path / "units.json").read_text())["tables"]
    assert tables.keys() == {path.name for path in tmp_path.glob("*.csv")}
    assert all(list(units) == list(read_rows(tmp_path / name)[0]) for name, units in tables.items())
    assert (tables["errors.csv"]["spacing"], tables["errors.csv"]["l1"]) == ("t_ref", "1")


def test_without_xarray_the_error_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "xarray", None)
    with pytest.raises(parakin.InputError, match="pip install xarray"):
        parakin.open_run(RELEASED[0]).to_xarray()


def test_an_unfinished_run_says_so(tmp_path, caplog):
    parakin.run(relaxing(0.1), tmp_path, wall_time=1e-9)
    assert list(parakin.open_run(tmp_path).to_xarray().time) == [0]
    assert "is unfinished" in caplog.text


@pytest.mark.parametrize("si", _REDUCED)
def test_a_reduced_unit_has_the_dimension_of_its_si_twin(si):
    """The particles' mass and charge are 1, so they are left out of the comparison."""
    registry = pint.UnitRegistry()
    for definition in ("n_ref = m**-3", "v_ref = m / s", "t_ref = s"):
        registry.define(definition)

    def dimension(text):
        found = registry.Quantity(1)
        for word in [] if text == "1" else text.split():
            name = word.rstrip("-0123456789")
            found = found * registry(name) ** int(word.removeprefix(name) or 1)
        own = found.dimensionality
        return own["[length]"], own["[time]"] - own["[current]"]

    assert dimension(_REDUCED[si]) == dimension(si)


def test_every_stored_array_and_column_has_a_unit(tmp_path):
    parakin.run(
        line_case(cells=4, coefficient=0.01, time__end=0.1, output__every=0.05, output__between="planes"), tmp_path
    )
    write_trajectory(tmp_path / "md.h5", enumerate(np.random.default_rng(0).random((2, 10, 4))), {"length": 1.0})
    units = {}
    for path in tmp_path.glob("*.h5"):
        with h5py.File(path) as file:
            names = []
            file.visit(names.append)
            units |= {name: file[name].attrs["units"] for name in names if isinstance(file[name], h5py.Dataset)}
    assert {"f", "history/f0", "marginal_vx", "planes_vz/f", "heat_flux", "electric_field", "velocity"} <= units.keys()
    stored = json.loads((tmp_path / "units.json").read_text())["tables"]["diagnostics.csv"]
    assert list(stored) == list(parakin.open_run(tmp_path).diagnostics)
    assert (stored["time"], stored["wall_seconds"], units["f"]) == ("t_ref", "s", "n_ref v_ref-3")


def test_a_users_own_units_file_is_not_replaced(tmp_path):
    (tmp_path / "units.json").write_text("{}")
    with pytest.raises(parakin.InputError, match="not replaced"):
        parakin.run(relaxing(0.1), tmp_path)
