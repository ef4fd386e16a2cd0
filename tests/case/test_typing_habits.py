"""A case typed as in Python, Fortran or a paper is told the real cause, and a form that works."""

import re

import pytest
from helpers import cli
from hypothesis import given, settings
from hypothesis import strategies as st

import parakin

IONS = """\
[time]
end = 1e-6
[species.ions]
particle = "deuteron"
density = 1e20
temperature = 200.0
fixed = false
initial = { type = "maxwellian", drift = [0, 0, 0.5] }
"""


def load(folder, text):
    (folder / "case.toml").write_text(text, encoding="utf-8")
    return parakin.load_case(folder / "case.toml")


def refusal(folder, text):
    with pytest.raises(parakin.InputError) as caught:
        load(folder, text)
    return str(caught.value)


@pytest.mark.parametrize(
    ("right", "typed", "cause"),
    [
        ("1e20", "1.e20", "a digit on each side"),
        ("200.0", "200.", "a digit on each side"),
        ("0.5", ".5", "a digit on each side"),
        ("1e20", "1d20", "not d"),
        ("1e-6", "1.0D-06", "not d"),
        ("1e20", "10^20", "power of ten"),
        ("1e20", "0.1 x 10**21", "power of ten"),
        ("200.0", "0200", "leading zero"),
        ("1e-6", "1e\N{MINUS SIGN}6", "minus sign"),
        ("200.0", "0.2 keV  # hot", "needs quotes"),
        ("200.0", "200eV", "needs quotes"),
        ("1e20", "1e14 cm^-3", "needs quotes"),
        ("1e20", "1e20 /m^3", "needs quotes"),
        ("0.5", "50 cm/s", "needs quotes"),
        ("false", "False", "lower case"),
        ("false", ".FALSE.", "lower case"),
        ('"deuteron"', "deuteron", "needs quotes"),
        ('"maxwellian"', "maxwellian", "needs quotes"),
    ],
)
def test_the_form_to_write_gives_the_case_that_was_meant(right, typed, cause, tmp_path):
    message = refusal(tmp_path, IONS.replace(right, typed))
    line = IONS[: IONS.index(right)].count("\n") + 1
    assert f"line {line}," in message and cause in message
    mended = IONS.replace(right, message.rpartition("; write ")[2])
    assert load(tmp_path, mended).as_toml() == load(tmp_path, IONS).as_toml()


@pytest.mark.parametrize(
    ("right", "typed", "message"),
    [
        ("200.0", "600/pi", "no arithmetic"),
        ("[0, 0, 0.5]", "[0, 0, 0.5] km/s", "each number has its own unit"),
        ("200.0", "0,2 keV", "no comma"),
        ("1e20", "1e20\n[time]", r"line 6, `\[time\]`: this table is given twice"),
        ("1e20", "1e20\ndensity = 2e20", "line 6, .* key is given twice"),
        ("200.0", "200,5", "no comma"),
        ("200.0", "2*100", "no arithmetic"),
        ("200.0", "", "value is missing"),
        ("200.0", "None", "leave the key out"),
        ("200.0", "200.0,", "remove the comma"),
        ("200.0", "200.0 ; eV", "# comment"),
        ("density =", "density:", "not by a colon"),
        ('"deuteron"', "\u201cdeuteron\u201d", "straight quotes"),
        ('"deuteron"', '"deuteron', "closing quote"),
        ('type = "maxwellian"', r'file = "C:\data\f.npy"', r"write 'C:\\data\\f.npy'"),
    ],
)
def test_other_habits_are_named(right, typed, message, tmp_path):
    assert re.search(message, refusal(tmp_path, IONS.replace(right, typed)))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ("species.ions.density=1d20", "write 1e20$"),
        ("species.ions.initial.drift=[0,0,5km/s]", 'write "5km/s"$'),
        ("species.ions.initial.drift=[0,0,1.e4]", "write 10000$"),
        ("species.ions.initial.drift=(0,0,1)", r"write \[0,0,1\]$"),
        ("species.ions.initial.drift=[0 0 1]", r"write \[0, 0, 1\]$"),
        ("species.ions.temperature=0,2", "no comma"),
        ("grid.points=24,time.end=2", "a space between two changes"),
    ],
)
def test_the_same_habits_in_a_change(change, message):
    with pytest.raises(parakin.InputError, match=message):
        parakin.load_case("electron-ion", [change])


def test_a_change_takes_the_spellings_that_have_one_meaning():
    changes = ["species.ions.density=1.e20", "species.ions.temperature=200.", "species.ions.fixed=True"]
    ions = parakin.load_case("electron-ion", changes).species["ions"]
    assert (ions.density, ions.temperature, ions.fixed) == (1e20, 200, True)


@settings(max_examples=300)
@given(st.text("0123456789.,eEd+-*^x =[]{}()'\"\\#:\n\u0663", max_size=12))
def test_any_mistyped_value_is_explained(tmp_path, typed):
    for attempt in (
        lambda: load(tmp_path, f"[time]\nend = {typed}"),
        lambda: parakin.load_case("gmm", [f"time.end={typed}"]),
    ):
        try:
            attempt()
        except parakin.InputError as error:
            assert str(error)


@pytest.mark.parametrize(
    ("symbol", "mass", "charge"),
    [
        ("e", 5.4858e-4, -1),
        ("p", 1.00728, 1),
        ("H", 1.00728, 1),
        ("D", 2.01355, 1),
        ("T", 3.01550, 1),
        ("He3", 3.01493, 2),
        ("helion", 3.01493, 2),
        ("He4", 4.00151, 2),
    ],
)
def test_a_symbol_stands_for_the_bare_nucleus(symbol, mass, charge, tmp_path):
    case = load(tmp_path, IONS.replace("deuteron", symbol))
    ions = load(tmp_path, case.as_toml()).species["ions"]
    assert ions.mass_in_u == pytest.approx(mass, rel=1e-5) and ions.charge_in_e == charge


@pytest.mark.parametrize("name", ["carbon", "He+", "P"])
def test_other_particles_are_pointed_to_mass_and_charge(name, tmp_path):
    assert "give mass in u and charge in e" in refusal(tmp_path, IONS.replace("deuteron", name))


def test_a_limit_is_printed_exactly(capsys):
    assert cli("plan", "landau-damping", "--set", "space.cells=1048577") == 2
    assert capsys.readouterr().err.endswith(f"less than or equal to {2**20}\n")


@pytest.mark.parametrize("name", ["landau-damping", "ion-acoustic"])
def test_in_space_the_step_is_not_called_the_longest(name):
    (line,) = re.findall(r"^(?:# )?step = .*automatic.*", parakin.case_text(name), re.MULTILINE)
    assert "replaces the automatic step" in line and "longest" not in line
