"""Dumps that LAMMPS wrote, as users have them."""

import gzip
import math
import subprocess

import h5py
import numpy as np
import pytest
from helpers import case, cli
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import constants

import parakin
from parakin.md.lammps import _lammps_command
from parakin.parallel.launcher import fresh_environment
from parakin.storage.trajectory import open_trajectory

# The paper's protons at 1e30 per cubic metre: each style's length, time, mass and charge of that system.
PROTON, GRAM_MOLE = constants.m_p, constants.m_p * constants.N_A * 1e3
SYSTEMS = {
    "lj": (1.0, 0.005, 1.0, 1.0),
    "real": (1.0, 0.01, GRAM_MOLE, 1.0),
    "metal": (1.0, 1e-5, GRAM_MOLE, 1.0),
    "si": (1e-10, 1e-17, PROTON, constants.e),
    "cgs": (1e-8, 1e-17, PROTON * 1e3, constants.e * constants.c * 10),
}
SCRIPT = """
units {units}
atom_style charge
lattice sc {length}
region box prism 0 4 0 4 0 4 1 -1 2
create_box 1 box
create_atoms 1 box
mass 1 {mass}
set type 1 charge {charge}
variable x atom 0.2*sin(id)
variable y atom 0.2*sin(2*id)
variable z atom 0.2*sin(5*id)
displace_atoms all move v_x v_y v_z
pair_style coul/cut {cutoff}
pair_coeff * *
neighbor {skin} bin
timestep {step}
fix 1 all nve
dump a all custom 2 {units}.dump id vx vy vz
dump_modify a sort id format float %.15g
"""
VARIANTS = """
dump b all custom 2 mixed.dump vz element x type vy id q mass vx
dump_modify b element H time yes units yes format float %.15g
dump c all custom 2 step.*.dump id vx vy vz
dump_modify c format float %.15g
dump d all custom 2 cpu.%.dump id vx vy vz
dump_modify d format float %.15g
dump e all custom 2 no-ids.dump vx vy vz
dump_modify e sort id format float %.15g
dump f all atom 2 no-velocities.dump
"""
LJ = {"units": "lj", "timestep": 0.005, "mass": 1, "charge": 1}


@pytest.fixture(scope="module")
def dumps(tmp_path_factory):
    folder, script = tmp_path_factory.mktemp("dumps"), ""
    for units, (length, step, mass, charge) in SYSTEMS.items():
        values = {"units": units, "length": length, "step": step, "mass": mass, "charge": charge}
        script += SCRIPT.format(**values, cutoff=1.9 * length, skin=0.1 * length)
        script += VARIANTS * (units == "lj") + "run 12\nclear\n"
    (folder / "in").write_text(script)
    command = [*_lammps_command(None, 2, None), "-in", "in"]
    subprocess.run(command, cwd=folder, env=fresh_environment(), check=True, stdin=subprocess.DEVNULL, timeout=100)
    return folder


def convert(inputs, folder, **options):
    result = parakin.import_trajectory(inputs, folder / "out.h5", overwrite=True, **options)
    with h5py.File(result.path) as file:
        return file["time"][:], file["velocity"][:]


def frames_of(path):
    return [b"ITEM: TIMESTEP" + frame for frame in path.read_bytes().split(b"ITEM: TIMESTEP")[1:]]


def test_lj_by_hand(dumps, tmp_path):
    time, velocity = convert(dumps / "lj.dump", tmp_path, **LJ)
    frequency, radius = math.sqrt(4 * math.pi), (3 / (4 * math.pi)) ** (1 / 3)
    assert time == pytest.approx(np.arange(7) * 0.01 * frequency)
    last = np.loadtxt((dumps / "lj.dump").read_text().splitlines()[-64:])[:, 1:]
    assert velocity[-1] == pytest.approx(last / (radius * frequency))


@pytest.mark.parametrize("units", ["real", "metal", "si", "cgs"])
def test_every_unit_style_gives_the_same_reduced_motion(units, dumps, tmp_path):
    """All start at rest from the same positions, so their first reduced accelerations must agree."""
    _, step, mass, charge = SYSTEMS[units]
    lj_time, lj_velocity = convert(dumps / "lj.dump", tmp_path, **LJ)
    options = {"units": units, "timestep": step, "mass": mass, "charge": charge}
    time, velocity = convert(dumps / f"{units}.dump", tmp_path, **options)
    assert np.median(abs(velocity[1] / time[1] / (lj_velocity[1] / lj_time[1]) - 1)) < 5e-3
    scales = parakin.import_trajectory(dumps / f"{units}.dump", tmp_path / "again.h5", **options).scales
    metres, seconds = {"real": (1e-10, 1e-15), "metal": (1e-10, 1e-12), "si": (1, 1), "cgs": (1e-2, 1)}[units]
    assert (scales.velocity * metres / seconds, scales.time * seconds / 1e-15) == pytest.approx(
        (81_700, 0.76), rel=2e-3
    )


def rewritten(change):
    def make(dumps, folder):
        parts = change(frames_of(dumps / "lj.dump"))
        for n, data in enumerate(parts):
            (folder / f"{'ba'[n]}.dump").write_bytes(data)
        return sorted(folder.glob("*.dump"))

    return make


SAME = {
    "columns in any order, text, TIME and UNITS": lambda dumps, _: dumps / "mixed.dump",
    "a file per step": lambda dumps, _: sorted(dumps.glob("step.*")),
    "a file per processor": lambda dumps, _: sorted(dumps.glob("cpu.*")),
    "no ids": lambda dumps, _: dumps / "no-ids.dump",
    "gzip": rewritten(lambda frames: [gzip.compress(b"".join(frames))]),
    "Windows": rewritten(lambda frames: [b"\xef\xbb\xbf" + b"".join(frames).replace(b"\n", b"\r\n")]),
    "restart in one file": rewritten(lambda frames: [b"".join(frames[:5] + frames[2:])]),
    "restart in a new file": rewritten(lambda frames: [b"".join(frames[:5])[:-9], b"".join(frames[2:])]),
}


@pytest.mark.parametrize("name", SAME)
def test_the_same_trajectory_however_it_was_dumped(name, dumps, tmp_path):
    expected = convert(dumps / "lj.dump", tmp_path, **LJ)
    for found, wanted in zip(convert(SAME[name](dumps, tmp_path), tmp_path, **LJ), expected, strict=True):
        assert np.array_equal(found, wanted)


def test_a_dump_that_says_everything_needs_only_its_units(dumps, tmp_path, capsys):
    assert cli("import", dumps / "mixed.dump", "-o", tmp_path / "md.h5", "--units", "lj") == 0
    out = capsys.readouterr().out
    assert all(text in out for text in ("particles      64", "frames         7", "density        1 per sigma^3"))
    assert open_trajectory(tmp_path / "md.h5").times[1] == pytest.approx(0.01 * math.sqrt(4 * math.pi))


@pytest.mark.parametrize("compress", [bytes, gzip.compress])
@pytest.mark.parametrize("lost", [12, 700])
def test_a_truncated_last_frame_is_dropped_with_a_warning(lost, compress, dumps, tmp_path, caplog):
    (tmp_path / "cut").write_bytes(compress((dumps / "lj.dump").read_bytes())[:-lost])
    assert len(convert(tmp_path / "cut", tmp_path, **LJ)[0]) == 6
    assert "frame 7 (step 12): the last frame is cut short" in caplog.text


def test_one_processors_truncated_frame_drops_the_step(dumps, tmp_path):
    (tmp_path / "cpu.1.dump").write_bytes((dumps / "cpu.1.dump").read_bytes()[:-5])
    assert convert([dumps / "cpu.0.dump", tmp_path / "cpu.1.dump"], tmp_path, **LJ)[1].shape == (6, 64, 3)


def test_a_box_that_breathes_is_imported_with_a_warning(dumps, tmp_path, caplog):
    frames = frames_of(dumps / "lj.dump")
    lines = frames[3].splitlines(keepends=True)
    lines[7] = b"0 4.2 2\n"
    (tmp_path / "npt").write_bytes(b"".join([*frames[:3], *lines]))
    assert len(convert(tmp_path / "npt", tmp_path, **LJ)[0]) == 4
    assert "the volume varies by 5.0%" in caplog.text


def test_a_restart_replaces_what_it_went_back_over_in_every_processors_file(dumps, tmp_path):
    for cpu in "01":
        frames = frames_of(dumps / f"cpu.{cpu}.dump")
        (tmp_path / f"first.{cpu}").write_bytes(b"".join(frames[0:5:2]))
        (tmp_path / f"second.{cpu}").write_bytes(b"".join(frames[3::2]))
    velocity = convert(sorted(tmp_path.glob("*.[01]")), tmp_path, **LJ)[1]
    assert np.array_equal(velocity, convert(dumps / "lj.dump", tmp_path, **LJ)[1][[0, 2, 3, 5]])


def later_time(dumps, folder):
    head, _, tail = (dumps / "mixed.dump").read_bytes().rpartition(b"ITEM: TIME\n")
    (folder / "b.dump").write_bytes(head + b"ITEM: TIME\n1" + tail)
    return folder / "b.dump"


def in_third_frame(change):
    def damage(frames):
        lines = frames[2].splitlines(keepends=True)
        lines[12] = change(lines[12])
        return [b"".join([*frames[:2], *lines, *frames[3:]])]

    return rewritten(damage)


def two_types(dumps, folder):
    (folder / "b.dump").write_bytes((dumps / "mixed.dump").read_bytes().replace(b" H ", b" He ", 1))
    return folder / "b.dump"


@pytest.mark.parametrize(
    ("make", "options", "message"),
    [
        (in_third_frame(lambda line: b""), {}, r"b.dump: frame 3 \(step 4\).*before all 64 rows"),
        (in_third_frame(lambda line: line * 2), {}, "b.dump: frame 4.*too many rows"),
        (in_third_frame(lambda line: b"4 0.1 0.2\n"), {}, "b.dump: frame 3.*damaged row"),
        (in_third_frame(lambda line: b"4 0.1 oops 0.2\n"), {}, "b.dump: frame 3.*oops"),
        (in_third_frame(lambda line: b"4 0.1 nan 0.2\n"), {}, "b.dump: frame 3.*NaN"),
        (in_third_frame(lambda line: b"5 0.1 0.1 0.2\n"), {}, "b.dump: frame 3.*id 5"),
        (later_time, {}, "b.dump: frame 7.*timestep"),
        (two_types, {}, "b.dump: frame 1.*several particle types"),
        (lambda dumps, _: dumps / "no-velocities.dump", {}, "frame 1.*vx vy vz"),
        (lambda dumps, _: dumps / "in", {}, "in: frame 1.*text dump"),
        (lambda dumps, _: dumps / "mixed.dump", {"units": "metal"}, "in lj units"),
        (lambda dumps, _: dumps / "mixed.dump", {"timestep": 0.1}, "timestep 0.005"),
        (lambda dumps, _: dumps / "lj.dump", {"timestep": None}, "--timestep"),
        (lambda dumps, _: dumps / "lj.dump", {"mass": None}, "--mass"),
    ],
)
def test_other_faults_are_named_and_leave_no_output(make, options, message, dumps, tmp_path):
    with pytest.raises(parakin.InputError, match=message):
        parakin.import_trajectory(make(dumps, tmp_path), tmp_path / "out/md.h5", **LJ | options)
    assert not (tmp_path / "out").exists()


@settings(max_examples=250)
@given(at=st.one_of(st.integers(0, 330), st.integers(0, 12000)), cut=st.integers(0, 30), junk=st.binary(max_size=4))
def test_fuzzed_dumps_import_or_are_explained(at, cut, junk, dumps, tmp_path):
    data = (dumps / "mixed.dump").read_bytes()[:14000]
    (tmp_path / "fuzz").write_bytes(data[:at] + junk + data[at + cut :])
    try:
        assert np.isfinite(convert(tmp_path / "fuzz", tmp_path, **LJ)[1]).all()
    except parakin.InputError as error:
        assert "fuzz" in str(error)


def test_plain_arrays_and_a_start_from_their_first_frame(tmp_path):
    v = np.random.default_rng(0).normal(0, 0.38, (3, 20_000, 3))
    np.save(tmp_path / "v.npy", v)
    with h5py.File(tmp_path / "v.h5", "w") as file:
        file["v"], file["time"] = 81_700 * v, [1e-15, 2e-15, 4e-15]
    protons = {"units": "si", "mass": PROTON, "charge": constants.e, "density": 1e30}
    time, velocity = convert(tmp_path / "v.h5", tmp_path, dataset="v", **protons)
    assert time == pytest.approx([0, 1 / 0.76, 3 / 0.76], rel=2e-3)
    assert abs(velocity - v).max() < 3e-3
    time, velocity = convert(tmp_path / "v.npy", tmp_path, units="reduced", timestep=0.5)
    assert list(time) == [0, 0.5, 1] and np.array_equal(velocity, v)

    with parakin.Simulation(case(30, 4.5, {"type": "file", "file": str(tmp_path / "out.h5")})) as simulation:
        assert simulation.diagnostics()["energy"] == pytest.approx(1.5 * (v[0] ** 2).mean(), rel=1e-13)
        assert simulation.f[15, 15, 15] == pytest.approx((2 * np.pi * 0.38**2) ** -1.5, rel=0.15)
