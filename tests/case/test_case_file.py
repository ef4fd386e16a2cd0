import numpy as np
import pytest
from helpers import SMALL, cli, small_case
from hypothesis import given, settings
from hypothesis import strategies as st

import parakin
from parakin.support import shipped


def load(folder, data):
    (folder / "case.toml").write_bytes(data if isinstance(data, bytes) else data.encode())
    return parakin.load_case(folder / "case.toml")


@pytest.mark.parametrize(
    "variant",
    [
        SMALL.encode("utf-8-sig"),
        SMALL.replace("\n", "\r\n").encode("utf-16"),
        SMALL.encode("utf-16-be"),
        SMALL.replace("\n", "\r"),
        ("# Größe\n" + SMALL).encode("cp1252"),
        SMALL.replace("14", "14.0"),
        SMALL.replace("bimaxwellian", "BiMaxwellian").replace("landau", "LANDAU"),
        SMALL.replace("coefficient = 0.03", "coulomb_log = 0.18"),
    ],
)
def test_the_same_case_however_it_is_saved(variant, tmp_path):
    assert load(tmp_path, variant).as_toml() == load(tmp_path, SMALL).as_toml()


@pytest.mark.parametrize("name", shipped.cases())
def test_a_filled_case_reads_back_as_itself(name, tmp_path):
    text = parakin.load_case(name).as_toml()
    assert load(tmp_path, text).as_toml() == text


def test_overrides_replace_the_keys_of_another_type_in_any_order():
    case = parakin.load_case("gmm", ["kernel.exponent=0", "kernel.type=landau", "kernel.onset.time=2", "time.end=3"])
    assert (case.kernel.exponent, case.kernel.onset.time, case.time.end) == (0, 2, 3)
    assert parakin.load_case("bkw", ["kernel.coulomb_log=3"]).kernel.coefficient == 0.5


def test_paths_are_relative_to_the_case_file_and_overrides_to_the_working_folder(tmp_path, monkeypatch):
    (tmp_path / "cases").mkdir()
    monkeypatch.chdir(tmp_path)
    assert load(tmp_path / "cases", '[kernel]\nfile = "k.h5"').kernel.file == str(tmp_path / "cases/k.h5")
    assert parakin.load_case("cases/case.toml", ["kernel.file=k.h5"]).kernel.file == str(tmp_path / "k.h5")


def test_a_coupling_sets_the_temperature_unless_one_is_given():
    assert parakin.load_case("gmm", {"md.coupling": 0.5}).initial.temperature == pytest.approx(2 / 3)
    twice = parakin.load_case(parakin.load_case("gmm", {"md.coupling": 5}), {"md.coupling": 0.5})
    assert twice.initial.temperature == pytest.approx(2 / 3)
    assert parakin.load_case("gmm", {"md.coupling": 0.5, "initial.temperature": 1}).initial.temperature == 1


def test_output_times_are_round_and_include_the_end():
    assert parakin.load_case("gmm", {"output.every": 0.1, "time.end": 0.35}).output_times() == [0, 0.1, 0.2, 0.3, 0.35]
    assert parakin.load_case("gmm", {"output.every": 0.1, "time.end": 0.3}).output_times() == [0, 0.1, 0.2, 0.3]


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ("grid.pionts=3", ["small.toml", "grid.pionts", "did you mean 'points'"]),
        ("gird.points=3", ["'gird'", "did you mean 'grid'"]),
        ("grid.end=3", ["grid.end", "[time]"]),
        ("kernel.tolerance=0", ["kernel.tolerance", 'type = "learned"']),
        ("grid.points=8.5", ["grid.points", "integer"]),
        ("grid.points=true", ["grid.points", "number"]),
        ("grid.length=-1", ["grid.length", "greater than"]),
        ("time.end=nan", ["time.end", "finite"]),
        ("kernel.exponent=2", ["kernel.exponent", "less than or equal to 1"]),
        ("kernel.onset.tim=1", ["kernel.onset.tim", "did you mean 'time'"]),
        ("initial.type=gm", ["initial.type", "did you mean 'gmm'"]),
        ("initial.type=file", ["initial.file is missing"]),
        ("scheme.order=4", ["gradient"]),
        ("time.method=euler", ["time.step"]),
        ("output.every=1e-9", ["output.every"]),
        ("grid.points=8000", ["grid.points", "--ignore-memory"]),
        ("initial.drift=[90,0,0]", ["no positive mass"]),
        ("points", ["section.key=value"]),
    ],
)
def test_bad_input_gets_one_line_with_the_remedy_and_leaves_nothing(change, words, tmp_path, capsys):
    assert cli("run", small_case(tmp_path), "-o", tmp_path / "out", "--set", change) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert all(word in line for word in words), line
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("values", "message"),
    [
        (np.full((14,) * 3, np.nan), "NaN"),
        (np.ones((14, 14, 13)), "shape"),
        (np.zeros((14,) * 3), "no positive mass"),
        (np.ones((14,) * 3, complex), "real numbers"),
        (np.array([print]), "not plain numbers"),
    ],
)
def test_a_bad_start_file_is_named(values, message, tmp_path):
    np.save(tmp_path / "f.npy", values)
    case = parakin.load_case(small_case(tmp_path), {"initial.type": "file", "initial.file": str(tmp_path / "f.npy")})
    with pytest.raises(parakin.InputError, match=f"initial.file: .*f.npy.*{message}"):
        parakin.Simulation(case)


@pytest.mark.parametrize(
    "data", [b"", b"#" * (2**20 + 1), b"\xff\x01\x80", b"a = " + b"[" * 9000, b"grid = 3", b'[kernel]\nfile = "#\xe9"']
)
def test_files_that_are_no_case(data, tmp_path):
    with pytest.raises(parakin.InputError, match=r"case\.toml"):
        load(tmp_path, data)


def loads_or_explains(attempt):
    try:
        assert attempt().output_times()[0] == 0
    except parakin.InputError as error:
        assert str(error)


@settings(max_examples=300)
@given(at=st.integers(0, len(SMALL)), cut=st.integers(0, 9), junk=st.binary(max_size=6))
def test_fuzzed_bytes(at, cut, junk, tmp_path):
    loads_or_explains(lambda: load(tmp_path, SMALL.encode()[:at] + junk + SMALL.encode()[at + cut :]))


KEYS = [f"{section}.{key}" for section, table in parakin.load_case("gmm").as_tables().items() for key in table]
LEAVES = st.one_of(st.booleans(), st.integers(), st.floats(), st.text(max_size=5), st.sampled_from(["landau", "file"]))
VALUES = st.one_of(LEAVES, st.lists(LEAVES, max_size=3), st.dictionaries(st.sampled_from(["time", "x"]), LEAVES))


@settings(max_examples=400)
@given(
    st.dictionaries(st.sampled_from([*KEYS, "kernel.onset.time", "grid.points.x", "md.coupling"]), VALUES, max_size=3)
)
def test_fuzzed_values(overrides):
    loads_or_explains(lambda: parakin.load_case("gmm", overrides))


def test_the_chebyshev_method_needs_no_step_and_caps_the_mobility():
    assert parakin.load_case("gmm", {"time.method": "chebyshev"}).filled_scheme.mobility_cap == 100


def test_limits_admit_any_units_and_print_as_powers_of_ten():
    assert parakin.load_case("bkw", {"initial.mass": 1e31, "kernel.coefficient": 1e-80}).initial.mass == 1e31
    with pytest.raises(parakin.InputError, match=r"less than or equal to 1e100$"):
        parakin.load_case("bkw", {"initial.mass": 1e101})
    extreme = {"grid.points": 8, "grid.length": 1e-44, "initial.temperature": 1e-90, "initial.mass": 1e90}
    with pytest.raises(parakin.InputError, match=r"peaks near 1e22\d, .* from 1e-200 to 1e200"):
        parakin.Simulation(parakin.load_case("bkw", extreme))


def nested(depth):
    tables = {}
    for _ in range(depth):
        tables = {"a": tables}
    return tables


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a" + ".a" * 200_000 + " = 1", "at most 16 dotted parts"),
        ("[a" + ' . "#"' * 100_000 + "]", "at most 16 dotted parts"),
        ("x = {a" + ".'='" * 200_000 + " = 1}", "at most 16 dotted parts"),
        ("x = " + "{a = " * 9000, "at most 16 deep"),
        ("x = " + "[\n" * 9000, "at most 16 deep"),
        ("grid.points = 0x" + "f" * 100_000, "a huge number"),
        ("a" * 500_000 + " = 1", "unknown key"),
        ('initial.type = "' + "a" * 500_000 + '"', "choose from"),
    ],
    ids=range(8),
)
def test_a_huge_file_gets_a_short_refusal(text, message, tmp_path):
    with pytest.raises(parakin.InputError, match=message) as refusal:
        load(tmp_path, text)
    assert len(str(refusal.value)) < 500


@pytest.mark.parametrize(
    ("source", "overrides", "message"),
    [
        ("gmm", ["a" + ".a" * 200_000 + "=1"], "at most 16 dotted parts"),
        ("gmm", ["grid.points={a" + ".a" * 200_000 + "=1}"], "at most 16 dotted parts"),
        ("gmm", ["grid.points=" + "1" * 2**21], "at most 1 MiB"),
        ("gmm", {"grid.points": nested(5000)}, "at most 16 deep"),
        (nested(5000), (), "at most 16 deep"),
        ("gmm", {3: 4}, "section.key=value"),
        (None, (), "not NoneType"),
    ],
    ids=range(7),
)
def test_huge_or_odd_arguments_get_a_short_refusal(source, overrides, message):
    with pytest.raises(parakin.InputError, match=message) as refusal:
        parakin.load_case(source, overrides)
    assert len(str(refusal.value)) < 500


def test_dots_and_brackets_in_comments_and_paths_are_no_keys(tmp_path):
    name = "a." * 40 + "[" * 40
    assert load(tmp_path, f"# {name}\nkernel.file = '{name}'").kernel.file.endswith(name)
