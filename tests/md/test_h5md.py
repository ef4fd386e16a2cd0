"""H5MD as other programs write it, and the formats that are only named."""

import math
import struct

import h5py
import numpy as np
import pytest
from scipy import constants

import parakin

V = np.random.default_rng(0).normal(0, 0.4, (4, 6, 3))
STEPS = np.array([0, 10, 20, 30])
ALL = "particles/all"
PROTON = constants.value("proton mass in u")


def write(folder, arrays, attributes=(), fills=(), growing=()):
    with h5py.File(folder / "md.h5", "w") as file:
        for name, values in arrays.items():
            unlimited = {"maxshape": (None, *np.shape(values)[1:])} if name in growing else {}
            file.create_dataset(name, data=values, fillvalue=dict(fills).get(name), **unlimited)
        for (name, key), value in dict(attributes).items():
            (file[name] if name in file else file.create_group(name)).attrs[key] = value
    return folder / "md.h5"


def element(name, values, steps=STEPS):
    return {f"{ALL}/{name}/value": values, f"{ALL}/{name}/step": steps, f"{ALL}/{name}/time": 0.5 * np.array(steps)}


def convert(path, units="reduced", **options):
    return parakin.import_trajectory(path, path.parent / "out.h5", units=units, overwrite=True, **options)


def stored(result):
    with h5py.File(result.path) as file:
        return list(file["time"]), file["velocity"][:]


def coupling(velocities, mass, density):
    """Of singly charged particles, from SI."""
    radius = (3 / (4 * math.pi * density)) ** (1 / 3)
    return constants.e**2 / (4 * math.pi * constants.epsilon_0 * radius) / (mass * velocities.var(axis=0).mean())


def shuffled(rows, count=4):
    """Ids for each frame, and the velocities in that order. Ids beyond the particles are -1, on rows at rest."""
    ids = np.array([np.random.default_rng(n).permutation(rows) for n in range(count)])
    ids[ids >= V.shape[1]] = -1
    return ids, np.where(ids[:4, :, None] < 0, 0, np.take_along_axis(V, ids[:4, :, None], 1))


def test_placeholders_are_no_particles(tmp_path, caplog):
    ids, velocities = shuffled(10)
    arrays = element("velocity", velocities) | element("id", ids) | element("mass", 1.0 * (ids >= 0))
    result = convert(write(tmp_path, arrays, fills={f"{ALL}/id/value": -1}))
    assert np.array_equal(stored(result)[1], V) and not caplog.text
    with pytest.raises(parakin.InputError, match=r"id -1 occurs more than once.*fill value"):
        convert(write(tmp_path, arrays))


def test_a_fixed_id_marks_placeholders_too(tmp_path):
    arrays = element("velocity", V) | {f"{ALL}/id": [7, 9, 3, 9, 2, 1]}
    assert np.array_equal(stored(convert(write(tmp_path, arrays, fills={f"{ALL}/id": 9})))[1], V[:, [0, 2, 4, 5]])


@pytest.mark.parametrize(
    ("id_steps", "kept"),
    [([0, 5, 10, 15, 20, 25, 30], [0, 1, 2, 3]), ([0, 5, 10, 20], [0, 1, 2]), ([10, 30], [1, 3])],
)
def test_ids_are_matched_by_step(id_steps, kept, tmp_path, caplog):
    ids, velocities = shuffled(6, count=5)
    rows = [step // 10 if step in STEPS else 4 for step in id_steps]
    times, found = stored(
        convert(write(tmp_path, element("velocity", velocities) | element("id", ids[rows], id_steps)))
    )
    assert np.array_equal(found, V[kept]) and times == [5 * (n - kept[0]) for n in kept]
    assert ("those frames are dropped" in caplog.text) == (len(kept) < 4)


def test_ids_at_a_fixed_interval_have_an_offset(tmp_path):
    ids, velocities = shuffled(6)
    arrays = element("velocity", velocities) | {f"{ALL}/id/value": ids[1:], f"{ALL}/id/step": 10}
    assert np.array_equal(stored(convert(write(tmp_path, arrays, {(f"{ALL}/id/step", "offset"): 10})))[1], V[1:])


def test_ids_at_none_of_the_steps_serve_only_if_they_never_change(tmp_path, caplog):
    ids, _ = shuffled(6)
    assert convert(write(tmp_path, element("velocity", V) | element("id", ids[[0, 0]], [5, 15]))).frames == 4
    assert not caplog.text
    with pytest.raises(parakin.InputError, match="not stored at any step of the velocities"):
        convert(write(tmp_path, element("velocity", V) | element("id", ids[:2], [5, 15])))


PLASMA = {f"{ALL}/mass": np.full(6, PROTON), f"{ALL}/charge": np.ones(6), f"{ALL}/box/edges": [2.0, 3.0, 4.0]}
TILTED = np.array([[20.0, 0, 0], [5, 30, 0], [1, 2, 40]])


@pytest.mark.parametrize(
    ("arrays", "units"),
    [
        (PLASMA, {}),
        (PLASMA | {f"{ALL}/mass": np.full(6, constants.m_p)}, {f"{ALL}/mass": "kg"}),
        (PLASMA | {f"{ALL}/charge": np.full(6, constants.e)}, {f"{ALL}/charge": "C"}),
        (
            element("mass", np.full((4, 6), PROTON))
            | element("charge", np.ones((1, 6)), [5])
            | element("box/edges", [TILTED] * 4),
            {f"{ALL}/mass/value": "g mol-1", f"{ALL}/box/edges/value": "Angstrom"},
        ),
    ],
)
def test_the_file_gives_the_mass_the_charge_and_the_density(arrays, units, tmp_path, caplog):
    path = write(tmp_path, element("velocity", 30 * V) | arrays, {(name, "unit"): unit for name, unit in units.items()})
    expected = coupling(30e3 * V[0], constants.m_p, 6 / 24e-27)
    assert convert(path, "gromacs").coupling == pytest.approx(expected, rel=1e-6)
    assert convert(path, "gromacs", mass=1.0073, charge=1, density=0.25).coupling == pytest.approx(expected, rel=1e-4)
    assert not caplog.text
    for name in ("mass", "charge"):
        with pytest.raises(parakin.InputError, match=f"the file has {name} 1.*but --{name} is 2"):
            convert(path, "gromacs", **{name: 2})
    assert convert(path, "gromacs", density=2).scales.density == 2
    assert "the box holds 0.25 particles per volume, but --density is 2" in caplog.text


def test_an_open_box_gives_no_density(tmp_path):
    open_side = {(f"{ALL}/box", "boundary"): np.array([b"periodic", b"none", b"periodic"])}
    with pytest.raises(parakin.InputError, match="pass --density"):
        convert(write(tmp_path, element("velocity", V) | PLASMA, open_side), "gromacs")


def test_a_charge_that_changes_later_is_a_second_species(tmp_path):
    charges = np.ones((4, 6))
    charges[2:, 3] = 2
    with pytest.raises(parakin.InputError, match=r"several particle types \(in '.*charge"):
        convert(write(tmp_path, element("velocity", V) | element("charge", charges)))


def sarkas(folder, kinds=(0,) * 6, velocities=4, clocks=4):
    """In cgs, with room for four frames, of which it wrote so many velocities and so many times."""
    reached = np.arange(4) < clocks
    arrays = {
        "vel": 1e7 * V * (np.arange(4) < velocities)[:, None, None],
        "time": 1e-17 * STEPS * reached,
        "step": STEPS * reached,
        "species": kinds,
        "masses": 1.67262e-24 * (1 + np.array(kinds)),
        "charges": np.full(6, 4.80320e-10),
        "box/edges": 1e-7 * np.eye(3),
    }
    units = {"vel": "[cm/s]", "time": "[s]", "masses": "[g]", "charges": "[esu]", "box": "[cm]"}
    return write(
        folder,
        {f"particles/{name}": values for name, values in arrays.items()},
        {(f"particles/{name}", "units"): unit for name, unit in units.items()},
    )


def test_sarkas_gives_everything_but_the_style(tmp_path, caplog):
    result = convert(sarkas(tmp_path), "cgs")
    assert result.coupling == pytest.approx(coupling(1e5 * V[0], constants.m_p, 6e27), rel=1e-5)
    assert result.frames == 4 and not caplog.text
    with pytest.raises(parakin.InputError, match="pass --units cgs"):
        convert(sarkas(tmp_path), "mks")


@pytest.mark.parametrize("options", [{}, {"dataset": "particles/vel"}])
def test_a_mixture_of_sarkas_is_refused(options, tmp_path):
    with pytest.raises(parakin.InputError, match="several particle types"):
        convert(sarkas(tmp_path, kinds=(0, 0, 0, 1, 1, 1)), "cgs", **options)


@pytest.mark.parametrize(("velocities", "clocks"), [(2, 2), (2, 3), (3, 2)])
def test_a_killed_run_gives_the_frames_that_it_wrote(velocities, clocks, tmp_path, caplog):
    times, whole = stored(convert(sarkas(tmp_path), "cgs"))
    found = stored(convert(sarkas(tmp_path, velocities=velocities, clocks=clocks), "cgs"))
    assert found[0] == times[:2] and np.array_equal(found[1], whole[:2])
    assert "only the first 2 of 4 frames were written" in caplog.text


def test_a_run_killed_before_its_first_frame_is_refused(tmp_path):
    with pytest.raises(parakin.InputError, match="every frame is empty"):
        convert(sarkas(tmp_path, velocities=0, clocks=0), "cgs")


@pytest.mark.parametrize("behind", ["value", "time"])
def test_a_run_killed_between_two_appends(behind, tmp_path):
    arrays = element("velocity", V)
    arrays[f"{ALL}/velocity/{behind}"] = arrays[f"{ALL}/velocity/{behind}"][:3]
    times, found = stored(convert(write(tmp_path, arrays, growing=arrays)))
    assert times == [0, 5, 10] and np.array_equal(found, V[:3])
    with pytest.raises(parakin.InputError, match=r"\d times for \d frames"):
        convert(write(tmp_path, arrays))


def test_empty_frames_of_a_plain_array_are_no_data(tmp_path, caplog):
    np.save(tmp_path / "v.npy", V * np.array([1, 1, 1, 0])[:, None, None])
    assert convert(tmp_path / "v.npy", timestep=1).frames == 3 and "first 3 of 4 frames" in caplog.text
    np.save(tmp_path / "v.npy", V * np.array([1, 0, 1, 1])[:, None, None])
    with pytest.raises(parakin.InputError, match="frame 2: every velocity is 0"):
        convert(tmp_path / "v.npy", timestep=1)


@pytest.mark.parametrize("kind", ["npy", "h5md"])
def test_a_last_frame_that_is_half_written_is_dropped_but_a_particle_may_stay_at_rest(kind, tmp_path, caplog):
    def frames_of(velocities):
        if kind == "h5md":
            return convert(write(tmp_path, element("velocity", velocities))).frames
        np.save(tmp_path / "v.npy", velocities)
        return convert(tmp_path / "v.npy", timestep=1).frames

    resting, half = V.copy(), V.copy()
    resting[:, -1] = 0
    half[-1, 3:] = 0
    assert frames_of(resting) == 4 and "were written" not in caplog.text
    assert frames_of(half) == 3 and "first 3 of 4 frames" in caplog.text


def test_ids_at_one_step_cannot_show_that_rows_keep_their_order(tmp_path, caplog):
    convert(write(tmp_path, element("velocity", V) | element("id", shuffled(6)[0][:1], [0])))
    assert "stored at one step only" in caplog.text


def znh5md(folder, interval):
    arrays = {f"{ALL}/velocity/value": V, f"{ALL}/velocity/time": interval, f"{ALL}/velocity/step": 1}
    labels = {(f"{ALL}/velocity/value", "unit"): "Angstrom/fs", (f"{ALL}/velocity/time", "unit"): "fs"}
    return write(folder, arrays, labels | {("h5md/creator", "name"): "znh5md"})


PROTONS = {"mass": PROTON, "charge": 1, "density": 0.01}
PLASMA_FREQUENCY = constants.e * math.sqrt(1e28 / (constants.epsilon_0 * constants.m_p))


def test_znh5md_holds_the_velocities_of_ase(tmp_path, caplog):
    """In ASE, a mass in u times a velocity squared is in eV."""
    result = convert(znh5md(tmp_path, 2.0), "ase", **PROTONS)
    in_si = V[0] * math.sqrt(constants.eV / constants.atomic_mass)
    assert result.coupling == pytest.approx(coupling(in_si, constants.m_p, 1e28), rel=1e-6)
    assert result.duration == pytest.approx(6e-15 * PLASMA_FREQUENCY, rel=1e-6)
    assert not caplog.text
    convert(znh5md(tmp_path, 2.0), "real", **PROTONS)
    assert "pass --units ase" in caplog.text
    with pytest.raises(parakin.InputError, match="pass --units ase"):
        convert(znh5md(tmp_path, 2.0), "metal", **PROTONS)


def test_the_default_clock_of_znh5md_gives_way(tmp_path, caplog):
    result = convert(znh5md(tmp_path, 1.0), "ase", timestep=0.49113, **PROTONS)
    assert result.duration == pytest.approx(15e-15 * PLASMA_FREQUENCY, rel=1e-4) and not caplog.text
    convert(znh5md(tmp_path, 1.0), "ase", **PROTONS)
    assert "--timestep, in ase units, where 1 is 10.18 fs" in caplog.text


@pytest.mark.parametrize(
    ("head", "message"),
    [
        (struct.pack("<QQ", 0x65DF65DF65DF65DF, 256), r"GSD.*gsd\.hoomd\.open"),
        (b"- of UlmASE-Trajectory  \3\0", r"ASE trajectory.*get_velocities.*--units ase"),
        (struct.pack(">iii", 1993, 13, 12) + b"GMX_trn_file", "GROMACS's TRR"),
        (b"a format that nobody knows \x89\0\xff", r"this binary file.*numpy\.save"),
    ],
)
def test_other_formats_are_named(head, message, tmp_path):
    (tmp_path / "md").write_bytes(head + b"\n" + bytes(99))
    with pytest.raises(parakin.InputError, match=message):
        convert(tmp_path / "md")


def test_openpmd_is_named_in_one_file_or_several(tmp_path):
    path = write(tmp_path, {"data/0/particles/ions/momentum/x": V[0, :, 0]}, {("/", "openPMD"): "1.1.0"})
    (tmp_path / "next.h5").write_bytes(path.read_bytes())
    (tmp_path / "series.bp").mkdir()
    for inputs in (path, [path, tmp_path / "next.h5"], tmp_path / "series.bp"):
        with pytest.raises(parakin.InputError, match=r"openPMD.*get_particle.*equal weights"):
            parakin.import_trajectory(inputs, tmp_path / "out.h5", units="si")
