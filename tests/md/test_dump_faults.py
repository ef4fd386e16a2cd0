"""Small dumps, written here: those that must not be joined, and the forms that they are saved in."""

import bz2
import gzip
import lzma
import struct

import h5py
import numpy as np
import pytest
import zstandard
from helpers import cli

import parakin
from parakin.md.dump_file import DumpFile
from parakin.storage.trajectory import open_trajectory

REDUCED = {"units": "reduced", "timestep": 0.1}


def velocities(step, seed=0, count=4):
    return np.random.default_rng([seed, step]).normal(0, 0.4, (count, 3)).round(5)


def frame(step, seed=0, *, time=None, ids=range(4), values=None, side=2, extra=()):
    values = velocities(step, seed, max(ids) + 1) if values is None else values
    head = f"ITEM: TIME\n{time}\n" * (time is not None) + f"ITEM: TIMESTEP\n{step}\nITEM: NUMBER OF ATOMS\n{len(ids)}\n"
    head += "ITEM: BOX BOUNDS pp pp pp\n" + f"0 {side}\n" * 3 + f"ITEM: ATOMS id {' '.join([*extra, 'vx vy vz'])}\n"
    return head + "".join(f"{i + 1} {'0 ' * len(extra)}{' '.join(map(str, values[i]))}\n" for i in ids)


@pytest.fixture(autouse=True)
def in_scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def convert(files, **options):
    for name, text in files.items():
        with open(name, "wb") as file:
            file.write(text if isinstance(text, bytes) else text.encode())
    with h5py.File(parakin.import_trajectory(list(files), "out.h5", **REDUCED | options).path) as file:
        return file["time"][:], file["velocity"][:]


def run_of(steps, seed=0, **options):
    return "".join(frame(step, seed, **options) for step in steps)


HALVES = {"0": range(2), "1": range(2, 4)}
TWO_RUNS = {
    "a file each": {"equil": run_of([0, 10, 20, 30]), "prod": run_of([0, 10], 1)},
    "from one start": {"equil": run_of([0, 10, 20, 30]), "prod": frame(0) + frame(10, 1)},
    "other particles": {"equil": run_of([0, 10]), "prod": run_of([0, 10], 1, ids=range(3))},
    "other boxes": {"equil": run_of([0, 10]), "prod": run_of([0, 10], ids=range(4, 8), side=3)},
    "a file a step": {f"{run}.{s}": frame(s, n) for n, run in enumerate(["equil", "prod"]) for s in (0, 10)},
    "a file a processor": {
        f"{run}.{cpu}": run_of([0, 10], n, ids=ids)
        for n, run in enumerate(["equil", "prod"])
        for cpu, ids in HALVES.items()
    },
    "a later first step": {"equil": run_of([0, 10, 20]), "prod": run_of([10, 20, 30], 1)},
    "a later first step, a file a step": {f"equil.{s}": frame(s) for s in (0, 10)} | {"prod.10": frame(10, 1)},
    "two restarts": {"first": run_of([0, 10]), "equil": run_of([10, 20, 30]), "prod": frame(10) + frame(20, 1)},
}


@pytest.mark.parametrize("name", TWO_RUNS)
def test_two_runs_from_the_same_step_are_refused_by_name(name, caplog):
    with pytest.raises(parakin.InputError, match=r"equil\S* and prod\S* are from two runs"):
        convert(TWO_RUNS[name])
    assert not caplog.text


def test_a_copy_and_a_restart_are_still_one_run():
    assert np.array_equal(convert({"a": run_of([0]), "b": run_of([0, 10])})[1], [velocities(0), velocities(10)])
    first, restart = {f"a.{s}": frame(s) for s in (0, 10, 20)}, {f"b.{s}": frame(s, int(s > 10)) for s in (10, 20, 30)}
    expected = [velocities(0), velocities(10), velocities(20, 1), velocities(30, 1)]
    for files in (first | restart, {"a": "".join(first.values()), "b": "".join(restart.values())}):
        assert np.array_equal(convert(files, overwrite=True)[1], expected)


def test_a_restart_without_ids_is_known_in_any_order_of_rows():
    def without_ids(text):
        return text.replace("ATOMS id", "ATOMS x")

    first = {"a": without_ids(run_of([0, 10]))}
    assert len(convert(first | {"b": without_ids(run_of([10, 20], ids=[3, 1, 0, 2]))})[0]) == 3
    with pytest.raises(parakin.InputError, match="a and b are from two runs"):
        convert(first | {"b": without_ids(run_of([10, 20], 1))}, overwrite=True)


@pytest.mark.parametrize(
    ("later", "times"),
    [
        ({100: 8, 110: 9}, [10, 11]),
        ({100: 0, 110: 1}, [10, 11]),
        ({100: 8}, [10]),
        ({100: 10, 110: 11}, [10, 11]),
        ({30: 4, 40: 6}, [4, 6]),
        ({100: 8, 110: 10}, None),
    ],
)
def test_without_a_timestep_the_clock_must_run_on_between_files(later, times):
    clocks = {"a": {0: 0, 10: 1, 20: 2}, "b": later}
    files = {name: "".join(frame(step, time=time) for step, time in clock.items()) for name, clock in clocks.items()}
    if times:
        assert convert(files, timestep=None)[0] == pytest.approx([0, 1, 2, *times])
    else:
        with pytest.raises(parakin.InputError, match=r"b: frame 1.*pass --timestep"):
            convert(files, timestep=None)


def test_reduced_units_say_which_options_they_ignore(caplog):
    convert({"a": run_of([0, 10])}, mass=5, charge=3, density=7)
    (message,) = caplog.messages
    assert "ignored: --mass, --charge, --density" in message


def test_a_second_run_in_one_file_is_said_to_replace_the_first(caplog):
    assert np.array_equal(convert({"a": run_of([0, 10, 20]) + run_of([0], 1)})[1], [velocities(0, 1)])
    assert "frame 4 (step 0): a run begins again here" in caplog.text


@pytest.mark.parametrize("wrong", [0.01, 1.0])
def test_the_time_in_a_file_for_each_step_must_agree_with_the_timestep(wrong):
    files = {f"dump.{step}": frame(step, time=0.1 * step) for step in (0, 10)}
    with pytest.raises(parakin.InputError, match=r"dump.10: frame 1.*timestep 0.1, but"):
        convert(files, timestep=wrong)
    assert convert(files)[0] == pytest.approx([0, 1])


def test_a_clock_that_a_restart_set_back_is_no_conflict():
    files = {f"dump.{step}": frame(step, time=time) for step, time in ((0, 0), (10, 0.5), (20, 1.5))}
    assert convert(files)[0] == pytest.approx([0, 1, 2])


@pytest.mark.parametrize(("column", "option"), [("q", "charge"), ("mass", "mass")])
def test_an_option_stands_for_a_column_of_zeros(column, option):
    plasma, files = {"units": "lj", "mass": 2, "charge": 3}, {"zeros": run_of([0, 10], extra=[column])}
    with pytest.raises(parakin.InputError, match=f"has {option} 0; pass --{option}"):
        convert(files, **plasma | {option: None})
    assert np.array_equal(convert(files, **plasma)[1], convert({"none": run_of([0, 10])}, **plasma, overwrite=True)[1])


@pytest.mark.parametrize("speed", [0.0, 0.1])
def test_a_first_frame_at_rest_is_called_so(speed, tmp_path, capsys):
    (tmp_path / "a").write_text(frame(0, ids=range(3), values=np.full((3, 3), speed)) + frame(10, ids=range(3)))
    assert cli("import", "a", "-o", "out.h5", "--units", "reduced", "--timestep", 0.1) == 0
    out, err = capsys.readouterr()
    assert "first frame is at rest" in out and "first frame is at rest" in err and "--units" not in err
    assert open_trajectory("out.h5").coupling is None


def test_a_missing_last_line_end_is_named(caplog):
    with pytest.raises(parakin.InputError, match=r"a: frame 1.*add a line end"):
        convert({"a": frame(0)[:-1]})
    with pytest.raises(parakin.InputError, match="before any frame is whole"):
        convert({"a": frame(0)[:-12]})
    assert len(convert({"a": run_of([0, 10])[:-1]})[0]) == 1
    assert "add a line end" in caplog.text


PACKERS = {"gzip": gzip.compress, "bz2": bz2.compress, "xz": lzma.compress, "zstd": zstandard.compress}
SAVED = {
    **{name: lambda text, pack=pack: pack(text.encode()) for name, pack in PACKERS.items()},
    **{
        f"{name}, appended to": lambda text, pack=pack: pack(text[:99].encode()) + pack(text[99:].encode())
        for name, pack in PACKERS.items()
    },
    **{name: lambda text, name=name: text.encode(name) for name in ("utf-16", "utf-16-le", "utf-16-be", "utf-32")},
    "CR": lambda text: text.replace("\n", "\r").encode(),
    "UTF-16 and CRLF": lambda text: text.replace("\n", "\r\n").encode("utf-16"),
    "all at once": lambda text: lzma.compress(text.replace("\n", "\r").encode("utf-16")),
}


@pytest.mark.parametrize("name", SAVED)
def test_a_dump_reads_the_same_however_it_was_saved(name, monkeypatch, tmp_path):
    monkeypatch.setattr("parakin.md.dump_text._BLOCK", 37)  # so that blocks end inside rows and characters
    time, velocity = convert({"dump": SAVED[name](run_of([0, 10, 20]))})
    assert list(time) == [0, 1, 2] and np.array_equal(velocity, [velocities(step) for step in (0, 10, 20)])
    with DumpFile(tmp_path / "dump") as dump:
        assert np.array_equal(dump.read(dump.index()[0], ["vz"])["vz"], velocities(0)[:, 2])


@pytest.mark.parametrize("name", PACKERS)
def test_a_compressed_dump_that_is_cut_or_damaged_is_not_taken_for_whole(name, caplog):
    first, second = (PACKERS[name](frame(step).encode()) for step in (0, 10))
    with pytest.raises(parakin.InputError, match=r"^dump: "):
        convert({"dump": first[:8] + bytes(30) + first[38:] + second})
    assert len(convert({"dump": first + second[:30]})[0]) == 1
    assert "the last frame is cut short" in caplog.text


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (struct.pack("<q10sii", -10, b"DUMPCUSTOM", 1, 2) + bytes(99), "binary LAMMPS dump.*binary2txt"),
        (struct.pack("<qqi", 100, 8, 0) + bytes(99), "binary.*binary2txt"),
        ("---\ncreator: LAMMPS\ntimestep: 0\nnatoms: 8\n", "YAML.*dump custom"),
        (gzip.compress(b"---\ncreator: LAMMPS\n", mtime=0), "YAML.*dump custom"),
        ('1\nLattice="2 0 0 0 2 0 0 0 2" Properties=species:S:1:pos:R:3\nH 0 0 0\n', "extxyz.*dump custom"),
        ("1\nAtoms. Timestep: 0\n1 0 0 0\n", "an XYZ file.*dump custom"),
    ],
)
def test_other_formats_are_named_with_a_remedy(content, message):
    with pytest.raises(parakin.InputError, match=f"^dump: .*{message}"):
        convert({"dump": content})
