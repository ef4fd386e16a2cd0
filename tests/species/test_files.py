"""A species' start from a file."""

import shutil
from pathlib import Path

import numpy as np
import pytest
from helpers import case, relative
from plasmas import ELECTRON, kind, plasma, thermal_speed

import parakin
from parakin.storage.trajectory import open_trajectory

FLAT = {"type": "bimaxwellian", "anisotropy": 1.5}
RELEASED = Path(__file__).parent.parent / "released"


def ions(initial, temperature=100, **keys):
    species = {"e": kind(ELECTRON, 300, -1, fixed=True), "i": kind(2, temperature, initial=initial, **keys)}
    return plasma(species, 2e-6, 24, scheme={"order": 4}, output={"every": 1e-6})


def start_of(tables, name="i"):
    with parakin.Simulation(tables) as simulation:
        return simulation.species[name].f, simulation.diagnostics()


@pytest.mark.parametrize("save", [np.save, np.savez_compressed])
def test_values_on_the_species_own_grid_are_taken_as_they_are(save, tmp_path, caplog):
    f, _ = start_of(ions(FLAT | {"drift": [2e4, 0, 0]}, length=1.1e6))
    save(tmp_path / "f", f)
    (path,) = tmp_path.iterdir()
    assert relative(start_of(ions({"file": str(path)}, length=1.1e6))[0], f) < 1e-12 and "WARNING" not in caplog.text
    with pytest.raises(parakin.InputError, match=r"species\.i\.initial\.file.*set species\.i\.length"):
        start_of(ions({"file": str(path)}))


def test_a_snapshot_in_reduced_units_gives_the_shape(tmp_path):
    parakin.run(case(32, 5, FLAT, time={"end": 1e-9}), tmp_path)
    found, expected = (start_of(ions(x, length=1.1e6))[0] for x in ({"file": str(tmp_path / "snapshot-0000.h5")}, FLAT))
    assert relative(found, expected) < 1e-5


def test_particles_give_the_shape():
    path = RELEASED / "0.1.0/trajectory.h5"
    v = open_trajectory(path).velocities(0)
    _, row = start_of(ions({"file": str(path)}, points=64))  # spreading them adds h^2 / 4 along each axis
    assert np.mean([row[f"i.temperature_{x}"] for x in "xyz"]) == pytest.approx(100, rel=1e-12)
    assert row["i.temperature_z"] == pytest.approx(100 * v[:, 2].var() / v.var(axis=0).mean(), rel=0.01)


def test_a_snapshot_with_species_carries_on_and_may_move_but_not_change(tmp_path, caplog):
    parakin.run(ions(FLAT), tmp_path / "first")
    last, path = parakin.open_run(tmp_path / "first").diagnostics, tmp_path / "start.h5"
    shutil.copy(tmp_path / "first/snapshot-0002.h5", path)
    reached = np.mean([last[f"i.temperature_{x}"][-1] for x in "xyz"])
    _, row = start_of(ions({"file": str(path)}, 400))
    assert row["i.temperature_z"] == pytest.approx(last["i.temperature_z"][-1] * 400 / reached, rel=1e-4)
    assert f"temperature = {reached:.6g}" in caplog.text

    tables = ions({"file": str(path)}, reached)
    parakin.run(parakin.load_case(tables, {"time.end": 1e-6}), tmp_path / "second")
    assert parakin.open_run(tmp_path / "second").diagnostics["entropy"][0] == pytest.approx(last["entropy"][-1], 1e-5)
    moved = parakin.load_case(tables, {"species.i.initial.file": str(shutil.move(path, tmp_path / "moved.h5"))})
    assert parakin.run(moved, tmp_path / "second", resume=True).steps_gained
    shutil.copy(tmp_path / "first/snapshot-0001.h5", tmp_path / "moved.h5")
    with pytest.raises(parakin.InputError, match=r"species\.i\.initial\.file holds another start"):
        parakin.run(moved, tmp_path / "second", resume=True)
    with pytest.raises(parakin.InputError, match="holds e, i; give this species the name"):
        start_of(plasma({"d": kind(2, 100, initial={"file": str(tmp_path / "moved.h5")})}), "d")


def test_a_file_in_space_has_each_cell_and_lies_beside_its_case(tmp_path):
    line = {"space": {"cells": 8, "length": 1.0, "field": False}}
    f, _ = start_of(ions({"wave": {"of": "temperature", "amplitude": 0.1}}, length=1.1e6) | line)
    np.save(tmp_path / "f.npy", f)
    text = parakin.load_case(ions({"file": "HERE"}, length=1.1e6) | line).as_toml()
    (tmp_path / "case.toml").write_text(text.replace(str(Path("HERE").absolute()), "f.npy"))
    assert relative(start_of(tmp_path / "case.toml")[0], f) < 1e-12
    with pytest.raises(parakin.InputError, match=r"shape \(8, 24, 24, 24\).*need \(9,"):
        start_of(parakin.load_case(tmp_path / "case.toml", ["space.cells=9"]))


def test_a_snapshot_in_space_needs_its_own_line_and_its_species(tmp_path):
    line = {"space": {"cells": 4, "length": 1.0, "field": False}}
    parakin.run(ions({}) | line, tmp_path)
    case = parakin.load_case(ions({"file": (file := str(tmp_path / "snapshot-0000.h5"))}) | line)
    with parakin.Collisions(case) as collisions:
        assert list(collisions.species) == ["i"]
    with pytest.raises(parakin.InputError, match=r"of a line of 1 m; set space\.length"):
        parakin.plan(parakin.load_case(case, {"space.length": 2}))
    with pytest.raises(parakin.InputError, match="is of a run with species"):
        parakin.Simulation({"initial": {"file": file}, "grid": {"points": 16, "length": 8}})
    with pytest.raises(parakin.InputError, match='belongs with type = "file"'):
        parakin.load_case(ions({"type": "maxwellian", "file": file}))


def test_a_snapshot_of_a_line_in_reduced_units_fits_a_line_of_any_length(tmp_path):
    parakin.run(parakin.load_case("landau-damping", {"space.cells": 8, "grid.points": 24, "time.end": 0.05}), tmp_path)
    f, _ = start_of(ions({"file": str(tmp_path / "snapshot-0000.h5")}) | {"space": {"cells": 8, "length": 1e-3}})
    stored = parakin.open_run(tmp_path).moments["density"][0]
    assert f.sum(axis=(1, 2, 3)) / f.sum() == pytest.approx(stored / stored.sum(), rel=1e-9)


def test_a_start_that_alternates_from_cell_to_cell_is_refused(tmp_path):
    f, _ = start_of(ions({}, length=1.1e6))
    np.save(tmp_path / "f.npy", np.multiply.outer([1.1, 0.9] * 2, f))
    with pytest.raises(parakin.InputError, match="alternates"):
        start_of(ions({"file": str(tmp_path / "f.npy")}, length=1.1e6) | {"space": {"cells": 4, "length": 1.0}})


def test_a_learned_kernel_takes_a_file_too(tmp_path):
    own = kind(1.007, 10, density=1e30, initial=FLAT)
    own["length"], ends = 13 * thermal_speed(own), []
    tables = {"grid": {"points": 16}, "kernel": {"file": "ocp-landau"}, "scheme": {"order": 2}, "time": {"end": 1e-15}}
    for initial in (FLAT, {"file": str(tmp_path / "f.npy")}):
        with parakin.Simulation(tables | {"species": {"p": own | {"initial": initial}}}) as simulation:
            np.save(tmp_path / "f.npy", simulation.species["p"].f)
            simulation.advance(1e-15)
            ends.append(simulation.species["p"].f)
    assert relative(*ends) < 1e-4 < relative(ends[0], np.load(tmp_path / "f.npy")) / 100


@pytest.mark.parametrize(("fill", "message"), [(np.nan, "NaN"), (0, "no positive mass"), (None, "cannot be read")])
def test_a_bad_file_is_named_by_plan_and_by_run(fill, message, tmp_path):
    if fill is not None:
        np.save(tmp_path / "f.npy", np.full((24,) * 3, float(fill)))
    for call in (parakin.plan, parakin.Simulation):
        with pytest.raises(parakin.InputError, match=rf"species\.i\.initial\.file.*{message}"):
            call(ions({"file": str(tmp_path / "f.npy")}, length=1.1e6))
