"""Starts from functions, arrays and files, in any units."""

import tracemalloc
import zipfile

import numpy as np
import pytest
from helpers import case, relative
from hypothesis import given
from hypothesis import strategies as st
from mpi4py import MPI
from starting import bulk_of, gaussian, start_of, write_field, write_particles

import parakin
from parakin.collision.invariants import invariants, tilt
from parakin.parallel.domain import Domain
from parakin.plasma.box import Box
from parakin.plasma.grid import Grid
from parakin.storage.stored_field import open_field

GRID = case(12, 4.0)
NODES = np.ix_(*[Grid(points=12, length=4.0).nodes] * 3)
SCALES = st.floats(-15, 15).map(lambda exponent: 10.0**exponent)


def from_file(path, points=12, length=4.0):
    return start_of(case(points, length, {"file": str(path)}))


@given(speed=SCALES, mass=SCALES)
def test_a_regridded_snapshot_keeps_its_bulk_in_any_units(speed, mass, tmp_path):
    def regridded(speed, mass):
        shape = {"type": "beams", "temperature": speed**2, "mass": mass, "drift": [0.4 * speed, 0, -speed]}
        old = start_of(case(20, 14 * speed, shape))
        new = from_file(write_field(tmp_path / "old.h5", old, 14 * speed), 24, 13 * speed)
        before, after = bulk_of(old * speed**3 / mass, 14), bulk_of(new * speed**3 / mass, 13)
        assert after == pytest.approx(before, rel=0, abs=1e-14)
        return new * speed**3 / mass

    assert relative(regridded(speed, mass), regridded(1.0, 1.0)) < 1e-12


@given(speed=SCALES)
def test_a_trajectory_gives_its_bulk_in_any_units(speed, tmp_path):
    v = np.random.default_rng(0).normal([1.0, 0, -0.3], [1.0, 0.8, 1.2], (500, 3))
    f = from_file(write_particles(tmp_path / "md.h5", v * speed), 16, 12 * speed)
    assert bulk_of(f * speed**3, 12) == pytest.approx([1, *v.mean(axis=0), v.var(axis=0).mean()], rel=0, abs=1e-14)


def test_a_fast_cold_beam_keeps_its_temperature_to_round_off(tmp_path):
    old = start_of(case(96, 96.0, {"type": "maxwellian", "temperature": 1.0, "drift": [40, 40, -40]}))
    new = from_file(write_field(tmp_path / "old.h5", old, 96.0), 100, 96.0)
    assert bulk_of(new, 96) == pytest.approx(bulk_of(old, 96), rel=2e-14, abs=0)


@given(speed=SCALES, mass=SCALES, drift=st.sampled_from([0.0, 12.0]))
def test_one_tilt_is_a_newton_step_in_any_units(speed, mass, drift):
    shape = {"type": "maxwellian", "temperature": speed**2, "mass": mass, "drift": [drift * speed, 0, 0]}
    f = start_of(case(36, 36 * speed, shape))
    units = mass * speed ** np.array([0, 1, 1, 1, 2])
    missing = 1e-9 * np.array([1, drift - 2, 1, 0.5, drift**2 / 2 - 2 * drift + 3]) * units
    with Domain(Box.cube(36, 36 * speed), MPI.COMM_SELF) as domain:
        before = f.copy()
        tilt(domain, f, missing, domain.zeros())
        assert invariants(domain, f - before) / units == pytest.approx(missing / units, rel=1e-5, abs=0)


def test_a_grid_that_misses_the_snapshot_is_refused(tmp_path):
    old = start_of(case(20, 20.0, {"type": "maxwellian", "temperature": 1.0, "drift": [5, 0, 0]}))
    with pytest.raises(parakin.InputError, match="cannot hold its mass, momentum and energy"):
        from_file(write_field(tmp_path / "old.h5", old, 20.0), 12, 8.0)


def test_particles_at_rest_are_no_start(tmp_path):
    with pytest.raises(parakin.InputError, match="no spread of velocities"):
        from_file(write_particles(tmp_path / "md.h5", np.zeros((9, 3))))


def test_a_function_sees_the_whole_block_once():
    shapes = []

    def normalised(vx, vy, vz):
        shapes.append((vx.shape, vy.shape, vz.shape))
        return gaussian(vx, vy, vz) / gaussian(vx, vy, vz).sum() * 27

    with parakin.Simulation(GRID, start=normalised) as simulation:
        assert simulation.diagnostics()["mass"] == pytest.approx(1, rel=1e-14)
    assert shapes == [((12, 1, 1), (1, 12, 1), (1, 1, 12))]


def test_a_function_that_changes_its_arguments_does_not_move_the_nodes():
    def shifting(vx, vy, vz):
        vx -= 0.25
        return gaussian(vx, vy, vz)

    with parakin.Simulation(GRID, start=shifting) as simulation:
        assert np.array_equal(simulation.velocities[0], NODES[0])
        assert np.array_equal(simulation.f, gaussian(NODES[0] - 0.25, *NODES[1:]))


@pytest.mark.parametrize("wrap", [np.asfortranarray, np.ndarray.tolist, lambda values: lambda *_: values])
def test_an_array_is_a_start_and_stays_the_callers_own(wrap):
    values = gaussian(*NODES)
    with parakin.Simulation(GRID, start=wrap(values)) as simulation:
        assert np.array_equal(simulation.f, values)
        simulation.advance(0.01)
    assert np.array_equal(values, gaussian(*NODES))


@pytest.mark.parametrize(
    ("start", "message"),
    [
        (np.ones((12, 12)), r"shape \(12, 12\); it should have \(12, 12, 12\)"),
        (np.ones((12,) * 3, complex), "complex"),
        (np.ma.masked_less(gaussian(*NODES), 1e-3), "masked"),
        (np.full((12,) * 3, np.inf), "infinite"),
        (np.full((12,) * 3, 1e250), "1e-200 to 1e200"),
        ("start.npy", "make it the case's initial.file"),
        ([[1], [1, 2]], "a list"),
        (lambda vx, vy, vz: np.ones(12), r"returned shape \(12,\)"),
        (lambda vx, vy, vz: np.ones((12, 12, 13)), "returned shape"),
        (lambda vx, vy, vz: np.exp(1j * vx), "complex"),
        (lambda vx, vy, vz: None, "NoneType"),
        (lambda vx, vy, vz: -1, "no positive mass"),
    ],
)
def test_a_bad_start_is_named(start, message):
    with pytest.raises(parakin.InputError, match=message):
        start_of(GRID, start)


@pytest.mark.parametrize("save", [np.savez, np.savez_compressed])
@pytest.mark.parametrize("arrange", [np.array, np.asfortranarray, np.ravel, lambda f: f.astype(">f4")])
def test_an_npz_start(save, arrange, tmp_path):
    values = np.random.default_rng(0).integers(1, 999, (20,) * 3).astype(float)
    save(tmp_path / "one.npz", arrange(values))
    save(tmp_path / "named.npz", vx=np.arange(20), f=arrange(values), notes=np.array([print]))
    for name in ("one.npz", "named.npz"):
        assert np.array_equal(from_file(tmp_path / name, 20), values)


@pytest.mark.parametrize("arrange", [np.array, np.asfortranarray])
def test_a_compressed_npz_is_never_held_whole(arrange, tmp_path):
    np.savez_compressed(tmp_path / "f.npz", f=arrange(np.ones((96,) * 3)))
    tracemalloc.start()
    with open_field(tmp_path / "f.npz", Box.cube(96, 8.0)) as field:
        total = sum(field.plane(i).sum() for i in range(12))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert total == 12 * 96**2
    assert peak < 8 * 96**3 / 3


@pytest.mark.parametrize(
    ("arrays", "message"),
    [
        ({"a": np.ones(3), "b": np.ones(3)}, "the arrays a, b; .* name the start f"),
        ({}, "no array"),
        ({"f": np.full((12,) * 3, print)}, "object values"),
        ({"f": np.ones((8,) * 3)}, r"shape \(8, 8, 8\)"),
    ],
)
def test_a_bad_npz_is_named(arrays, message, tmp_path):
    np.savez(tmp_path / "f.npz", **arrays)
    with pytest.raises(parakin.InputError, match=f"initial.file: .*f.npz.*{message}"):
        from_file(tmp_path / "f.npz")


@pytest.mark.parametrize("damage", ["flipped", "cut", "short member"])
def test_a_damaged_npz_is_refused(damage, tmp_path):
    np.savez(path := tmp_path / "f.npz", f=gaussian(*NODES))
    raw = bytearray(path.read_bytes())
    if damage == "short member":
        with zipfile.ZipFile(path) as archive:
            member = archive.read("f.npy")
        with zipfile.ZipFile(path, "w") as archive:
            archive.writestr("f.npy", member[:-8])
    else:
        raw[9000] ^= 1
        path.write_bytes(raw if damage == "flipped" else raw[:5000])
    with pytest.raises(parakin.InputError, match="damaged"):
        from_file(path)


@pytest.mark.parametrize(("share", "warnings"), [(0.0009, 0), (0.0011, 1)])
def test_a_start_with_negative_mass_warns_once(share, warnings, tmp_path, caplog):
    f = np.ones((8, 8, 8))
    f[0, 0, 0] = -share * f.size
    np.save(tmp_path / "f.npy", f)
    for initial, values in (({"type": "file", "file": str(tmp_path / "f.npy")}, None), ("beams", f)):
        caplog.clear()
        parakin.Simulation(case(8, 4, initial), start=values).close()
        assert caplog.text.count("the start has negative values (0.1% of the mass)") == warnings
