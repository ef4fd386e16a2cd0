"""Velocities in H5MD, in .npz arrays, and as Sarkas writes them."""

import h5py
import numpy as np
import pytest
from scipy import constants

import parakin

V = np.random.default_rng(0).normal(0, 0.4, (3, 5, 3))
ELEMENT = "particles/all/velocity"
PROTONS = {"mass": constants.m_p * constants.N_A * 1e3, "charge": 1}


def convert(inputs, folder, **options):
    result = parakin.import_trajectory(inputs, folder / "out.h5", overwrite=True, **{"units": "reduced"} | options)
    with h5py.File(result.path) as file:
        return file["time"][:], file["velocity"][:]


def h5md(folder, more=(), value_unit=None, time_unit=None):
    arrays = {f"{ELEMENT}/value": V, f"{ELEMENT}/time": [5.0, 6.0, 7.0], f"{ELEMENT}/step": [0, 100, 200]} | dict(more)
    with h5py.File(folder / "h5md.h5", "w") as file:
        for name, values in arrays.items():
            if values is not None:
                file[name] = values
        for name, unit in (("value", value_unit), ("time", time_unit)):
            if unit:
                file[f"{ELEMENT}/{name}"].attrs["unit"] = np.bytes_(unit)
    return folder / "h5md.h5"


@pytest.mark.parametrize("name", [f"{ELEMENT}/value", ELEMENT, f"/{ELEMENT}/", "particles/all", "all", "velocity"])
def test_h5md_has_its_times_beside_its_velocities(name, tmp_path):
    time, velocity = convert(h5md(tmp_path), tmp_path, dataset=name)
    assert list(time) == [0, 1, 2] and np.array_equal(velocity, V)


@pytest.mark.parametrize(
    ("more", "timestep", "expected"),
    [
        ({}, 1.0, [0, 1, 2]),
        ({}, 0.01, [0, 1, 2]),
        ({f"{ELEMENT}/time": 0.5, f"{ELEMENT}/step": 100}, None, [0, 0.5, 1]),
        ({f"{ELEMENT}/time": h5py.SoftLink("/clock"), "clock": [0, 2, 3]}, None, [0, 2, 3]),
        ({f"{ELEMENT}/time": None, f"{ELEMENT}/step": [0, 10, 40]}, 0.5, [0, 0.5, 2]),
    ],
)
def test_the_clocks_of_h5md(more, timestep, expected, tmp_path):
    assert list(convert(h5md(tmp_path, more), tmp_path, timestep=timestep)[0]) == expected


def test_h5md_rows_are_put_in_order_of_id(tmp_path):
    ids = np.array([[0, 1, 2, 3, 4], [4, 3, 2, 1, 0], [1, 0, 2, 4, 3]])
    shuffled = {"particles/all/id/value": ids, f"{ELEMENT}/value": np.take_along_axis(V, ids[..., None], 1)}
    assert np.array_equal(convert(h5md(tmp_path, shuffled), tmp_path)[1], V)


@pytest.mark.parametrize(
    ("file", "options", "message"),
    [
        ({}, {"timestep": 0.5}, "timestep 1, but --timestep is 0.5"),
        ({"more": {"time": [0, 2, 4]}}, {}, "different times"),
        ({"more": {"particles/all/species": [1, 1, 2, 1, 1]}}, {}, "several particle types"),
        ({"more": {"particles/ions/velocity/value": V}}, {}, "particles/all, particles/ions; name one"),
        ({"value_unit": "nm ps-1"}, {}, "'nm ps-1', but --units is reduced; pass --units gromacs"),
        ({"value_unit": "Angstrom/fs"}, {"units": "metal"}, "pass --units real"),
        ({"time_unit": "fs"}, {"units": "metal"}, "time in 'fs'.*pass --units real"),
        ({"value_unit": "10+3 m s-1"}, {"units": "si"}, "pass --units gromacs"),
        ({"value_unit": "sigma/tau"}, {"units": "si"}, "pass --units lj"),
        ({"value_unit": "nm ps-1", "time_unit": "fs"}, {"units": "gromacs"}, "no style has these"),
    ],
)
def test_conflicts_in_h5md_are_refused(file, options, message, tmp_path):
    with pytest.raises(parakin.InputError, match=f"h5md.h5.*{message}"):
        convert(h5md(tmp_path, **file), tmp_path, **options)


def test_nanometres_give_the_motion_that_angstroms_do(tmp_path, caplog):
    in_nm = h5md(tmp_path, {f"{ELEMENT}/value": 80 * V}, "nm ps-1", "ps")
    found = convert(in_nm, tmp_path, units="gromacs", density=1000, **PROTONS)
    in_angstrom = h5md(tmp_path, {f"{ELEMENT}/value": 800 * V}, "Angstrom ps^-1", "picosecond")
    for ours, theirs in zip(found, convert(in_angstrom, tmp_path, units="metal", density=1, **PROTONS), strict=True):
        assert ours == pytest.approx(theirs, rel=1e-13)
    assert not caplog.text
    convert(h5md(tmp_path, value_unit="furlong/fortnight"), tmp_path)
    assert "'furlong/fortnight' is not understood" in caplog.text


@pytest.mark.parametrize("save", [np.savez, np.savez_compressed])
@pytest.mark.parametrize("layout", [np.ascontiguousarray, np.asfortranarray, lambda v: v.astype(">f8")])
def test_an_array_in_a_npz_file(save, layout, tmp_path):
    path = tmp_path / "v.npz"
    save(path, position=0 * V, velocity=layout(V), time=[1, 2, 4])
    time, velocity = convert(path, tmp_path)
    assert list(time) == [0, 1, 3] and np.array_equal(velocity, V)
    save(path, layout(V))
    assert np.array_equal(convert(path, tmp_path, timestep=1)[1], V)


def test_faults_of_a_npz_file_are_named(tmp_path):
    np.savez(path := tmp_path / "v.npz", x=V, u=V, pickled=V.astype(object))
    assert np.array_equal(convert(path, tmp_path, timestep=1, dataset="u")[1], V)
    for name, message in (("velocity", "among x, u, pickled; name one with --dataset"), ("pickled", "real numbers")):
        with pytest.raises(parakin.InputError, match=message):
            convert(path, tmp_path, timestep=1, dataset=name)
    whole = path.read_bytes()
    for damaged in (whole[:300], whole.replace(V[2].tobytes(), V[1].tobytes())):
        path.write_bytes(damaged)
        with pytest.raises(parakin.InputError, match=r"v\.npz: damaged"):
            convert(path, tmp_path, timestep=1, dataset="u")


SARKAS = {"units": "mks", "mass": constants.m_p, "charge": constants.e, "density": 1e30}


def sarkas(folder, species=(0,) * 5):
    folder.mkdir()
    for step, v in zip((0, 50, 100), 81_700 * V, strict=True):
        labels = {"id": np.array(species), "names": np.array(["H", "He"])[list(species)]}
        np.savez(folder / f"checkpoint_{step}", pos=0 * v, vel=v, acc=0 * v, time=step * 1.52e-17, **labels)
    return sorted(folder.iterdir())


def test_sarkas_writes_a_npz_file_for_each_step(tmp_path, caplog):
    """Protons at 1e30 per cubic metre have the units 81,700 m/s and 0.76 fs."""
    files = sarkas(tmp_path / "dumps")
    for inputs, timestep in ((files, None), (tmp_path / "dumps", 1.52e-17)):
        time, velocity = convert(inputs, tmp_path, timestep=timestep, **SARKAS)
        assert time == pytest.approx([0, 1, 2], rel=2e-3) and velocity == pytest.approx(V, rel=2e-3)
    with pytest.raises(parakin.InputError, match="--timestep is 1e-17"):
        convert(files, tmp_path, timestep=1e-17, **SARKAS)
    (tmp_path / "dumps/checkpoint_100.npz").write_bytes(files[0].read_bytes()[:500])
    assert len(convert(files, tmp_path, **SARKAS)[0]) == 2
    assert "checkpoint_100.npz: the last frame is cut short" in caplog.text
    (tmp_path / "dumps/checkpoint_50.npz").write_bytes(b"")
    with pytest.raises(parakin.InputError, match=r"checkpoint_50\.npz: damaged"):
        convert(files, tmp_path, **SARKAS)


def test_two_phases_or_two_species_of_sarkas_are_refused(tmp_path):
    with pytest.raises(parakin.InputError, match=r"Equilibration/checkpoint_0.*Production/checkpoint_0.*two runs"):
        convert(sarkas(tmp_path / "Equilibration") + sarkas(tmp_path / "Production"), tmp_path, **SARKAS)
    with pytest.raises(parakin.InputError, match="several particle types"):
        convert(sarkas(tmp_path / "mixture", (0, 0, 0, 1, 1)), tmp_path, **SARKAS)
