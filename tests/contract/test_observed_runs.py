"""`observe`, `gather` and `save`, on every kind of problem."""

import numpy as np
import pytest
from helpers import relative
from outcomes import moving_species, parts
from problems import matrix

import parakin


@pytest.mark.parametrize("name", matrix("landau", "si-fixed-line"))
def test_observe_sees_each_snapshot_and_leaves_the_run_as_it_is(tables, unbroken, tmp_path):
    species = moving_species(tables)[-1]
    seen = []

    def observe(simulation):
        part = parts(simulation)[species]
        vx, _, _ = part.velocities
        part.rate()
        seen.append(part.gather())
        return {"vx4": part.integrate(vx**4 * part.f)}

    parakin.run(tables, tmp_path, observe=observe)
    run = parakin.open_run(tmp_path)
    assert list(run.observed["time"]) == list(unbroken.run.times)
    assert np.array_equal(run.diagnostics["time"], unbroken.run.diagnostics["time"])
    for snapshot, f, found in zip(unbroken.run.snapshots, seen, run.observed["vx4"], strict=True):
        stored = parts(snapshot)[species]
        assert np.array_equal(f, stored[...])
        volume = np.prod([nodes[1] - nodes[0] for nodes in stored.velocities])
        in_cells = (stored.velocities[0][:, None, None] ** 4 * stored[...]).sum(axis=(-3, -2, -1))
        assert found == pytest.approx(volume * in_cells.mean(), rel=1e-12)


@pytest.mark.parametrize("name", matrix("landau", "si-fixed"))
def test_a_saved_state_opens_and_starts_another_run(tables, tmp_path):
    path = tmp_path / "new" / "now.h5"
    with parakin.Simulation(tables) as simulation:
        simulation.advance(tables["time"]["end"] / 20)
        simulation.save(path)
        whole = simulation.gather()
    whole = whole if "species" in tables else {"": whole}
    (snapshot,) = parakin.open_run(path).snapshots
    assert snapshot.time == simulation.time
    assert whole.keys() == parts(snapshot).keys()
    assert all(np.array_equal(whole[name], own[...]) for name, own in parts(snapshot).items())

    species = moving_species(tables)[-1]
    (tables["species"][species] if species else tables)["initial"] = {"type": "file", "file": str(path)}
    with parakin.Simulation(tables) as later:
        assert later.time == 0
        if not species and "spacing" not in tables["grid"]:
            assert relative(later.gather(), whole[species]) < 1e-12
        later.advance(tables["time"]["end"] / 100)


@pytest.mark.parametrize("name", matrix("landau", "si-fixed-line"))
def test_every_variable_of_the_dataset_has_a_unit(unbroken):
    dataset = unbroken.run.to_xarray()
    assert list(dataset.time) == list(unbroken.run.times)
    assert [name for name, variable in dataset.variables.items() if not variable.attrs.get("units")] == []
