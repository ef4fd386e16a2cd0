"""Numbers that are typed with a unit."""

import subprocess
import sys

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import parakin
from parakin.case.quantities import without_units

IONS = {
    "species": {"ions": {"particle": "deuteron", "density": 1e20, "temperature": 200.0}},
    "space": {"length": 1.0},
    "time": {"end": 1e-9},
}


@pytest.mark.parametrize(
    ("key", "typed", "number"),
    [
        *(("species.ions.temperature", typed, 5e3) for typed in ("5 keV", "5keV", " 0.005  MeV ", "5.d3 eV")),
        *(
            ("species.ions.density", f"1e14{typed}", 1e20)
            for typed in (" cm^-3", " cm**-3", " cm-3", "/cm3", " /cc", " 1/cm^3", " cm⁻³", " cm^{-3}", " per cm^3")
        ),
        ("species.ions.density", "2.5 \N{MULTIPLICATION SIGN} 10¹⁹ m^(\N{MINUS SIGN}3)", 2.5e19),
        ("species.ions.density", "10^20 m^-3", 1e20),
        ("species.ions.mass", "2 amu", 2),
        ("species.ions.charge", "-1 e", -1),
        ("species.ions.length", "2000 km/s", 2e6),
        ("species.ions.spacing", ["50 km/s", "50 km/s", 2.5e4], [5e4, 5e4, 2.5e4]),
        ("grid.spacing", "50 km/s", 5e4),
        ("grid.box", [["-700 km/s", "700 km/s"]] * 3, [[-7e5, 7e5]] * 3),
        ("species.ions.initial.drift", [0, "-1e7 cm s^-1", "0.5 mm/ns"], [0, -1e5, 5e5]),
        ("species.ions.initial.wave", {"of": "drift_x", "amplitude": "1 km/s"}, {"of": "drift_x", "amplitude": 1e3}),
        ("species.ions.loss.rate", "2 /ms", 2e3),
        ("species.ions.loss.rate", "3 kHz", 3e3),
        *(("space.length", f"50 {typed}", 5e-5) for typed in ("um", "\N{MICRO SIGN}m", "\u03bcm", "microns")),
        ("applied.electric_field", [0, 0, "2 kV/cm"], [0, 0, 2e5]),
        *(("applied.magnetic_field", [typed, 0, 0], [5, 0, 0]) for typed in ("5 T", "50 kG", "5e4 gauss")),
        *((key, "30 ps", 3e-11) for key in ("time.end", "time.step", "output.every", "output.moments_every")),
        ("output.checkpoint_seconds", "2 h", 7200),
    ],
)
def test_a_quantity_gives_the_same_case_as_its_number(key, typed, number):
    assert parakin.load_case(IONS, {key: typed}).as_toml() == parakin.load_case(IONS, {key: number}).as_toml()


def test_units_that_need_a_constant_of_nature():
    changes = ["species.ions.temperature=11604.518 K", "species.ions.mass=938.272MeV/c^2", "species.ions.length=0.01 c"]
    ions = parakin.load_case(IONS, changes).species["ions"]
    assert [ions.temperature, ions.mass, ions.length] == pytest.approx([1, 1.007276, 2997924.58], rel=1e-6)


def test_a_fitted_box_in_reduced_units_takes_no_unit():
    with pytest.raises(parakin.InputError, match="is in reduced units"):
        parakin.load_case({"grid": {"box": [[-1, "1 km/s"]] * 3}})


def test_the_keys_of_sources_losses_and_boxes():
    def tables(speed, rate, temperature):
        box = {"spacing": [speed] * 3, "box": [[0, speed]] * 3}
        source = {"rate": rate, "temperature": temperature, "drift": [0, 0, speed]}
        beam = {"source": source, "loss": {"above": speed, "below": speed}} | box
        return {"species": {"beam": beam}, "grid": box | {"spacing": "auto"}}

    assert without_units(tables("2 km/s", "1e13 cm^-3 s^-1", "2 keV")) == tables(2e3, 1e19, 2e3)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ("species.ions.temperature=5 km", "temperature is '5 km', but kilometer has the wrong dimension.*5 keV"),
        ("species.ions.temperature=5 kev", "'kev' is no known unit"),
        ("species.ions.density=1e14 cm^3", "wrong dimension"),
        ("species.ions.density=1e305 /nm^3", "too large"),
        ("species.ions.density=1 m^9^9^9", "should be a number, or a number for each volume"),
        ("species.ions.density=1e20 (m", "cannot be read as a unit"),
        ("species.ions.temperature=-5 keV", "is -5000.0; it should be greater than"),
        ("species.ions.temperature='1,5 keV'", "no comma"),
        ("species.ions.initial.drift=5 km/s", "drift should be three numbers"),
        ("applied.electric_field=[0, 0, '5 G']", "gauss has the wrong dimension"),
        ("species.ions.initial.wave.amplitude=1 km/s", "takes no unit"),
        ("space.cells=32 m", "takes no unit"),
        ("species.ions.temprature=5 keV", "did you mean 'temperature'"),
    ],
)
def test_a_bad_quantity_is_explained(change, message):
    with pytest.raises(parakin.InputError, match=message):
        parakin.load_case(IONS, [change])


@pytest.mark.parametrize("change", ["time.end=30 ps", "initial.temperature=5keV", "grid.length=8 m/s"])
def test_reduced_units_take_no_unit(change):
    with pytest.raises(parakin.InputError, match="is in reduced units; write the number alone"):
        parakin.load_case("gmm", [change])


@settings(max_examples=200)
@given(st.lists(st.sampled_from([*"mkKcs/^*-23( )", "eV", "degC", "dB", "per ", "nan", "°"]), max_size=7))
def test_any_mistyped_unit_is_explained(parts):
    try:
        case = parakin.load_case(IONS, {"species.ions.temperature": "5 " + "".join(parts)})
    except parakin.InputError as error:
        assert "species.ions" in str(error) or "logarithm" in str(error)
    else:
        assert case.species["ions"].temperature > 0


def test_a_case_without_units_does_not_load_their_library():
    program = "import parakin, sys; parakin.load_case('electron-ion'); sys.exit('pint' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", program]).returncode == 0
