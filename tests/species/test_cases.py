"""Cases with species as a user meets them: keys, messages, folders and figures."""

import json

import numpy as np
import pytest
import xarray
from helpers import cli, relative, solved
from plasmas import ELECTRON, heating_rate, kind, plasma, thermal_speed

import parakin

SMALL = {
    "e": kind(ELECTRON, 300, -1, fixed=True),
    "i": kind(2, 100, density=1e19, initial={"type": "bimaxwellian", "anisotropy": 1.2}),
}
END = 0.8 / heating_rate(SMALL["i"], SMALL["e"])


def small(**changes):
    tables = plasma(
        SMALL, END, 22, scheme={"order": 4}, output={"every": END / 2}, applied={"electric_field": [0, 1e-3, 0]}
    )
    return parakin.load_case(tables, changes)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ("species.ions.mass=3.34e-27", r"looks like kilograms; give it in u: mass = 2\.011"),
        ("species.ions.temperature=1.6e-17", r"looks like joules; give it in eV: temperature = 99\.86"),
        ("species.ions.charge=1.602e-19", "looks like coulombs"),
        ("species.ions.charge=0", "only charged particles"),
        ("species.ions.particle=neutron", "should be 'electron'"),
        ("species.ions.temprature=3", r"unknown key 'species\.ions\.temprature'; did you mean 'temperature'"),
        ("species.ions.initial.temperature=3", "species' own temperature, in eV"),
        ("species.ions.initial.anisotropy=3", r"'species\.ions\.initial\.anisotropy'"),
        ("species.ions.initial.drift=[3e8,0,0]", "speed of light"),
        ("species.new.density=1e20", r"species\.new\.temperature is missing"),
        ("species.ion.temperature=3", "no such species; did you mean 'ions'"),
        ("species.ions.temperature=1 km", "wrong dimension"),
        ("species.a-b.density=1e20", "cannot name a species"),
        ("species.history.density=1e20", "cannot name a species"),
        ("species.density=1e20", "in a table with a name"),
        ("species.ions.points=10", "needs 16 at order 8"),
        ("species.electrons.fixed=true", "every species is fixed"),
        ("species.electrons.density=1e36", "Coulomb logarithm of"),
        ("initial.temperature=1", "reduced units.*give each species"),
        ("grid.length=8", r"species\.NAME\.length"),
        ("grid.temperature=8", r"belongs with a table \[species\.NAME\]"),
        ("kernel.coefficient=1", r"kernel\.coulomb_log"),
        ("kernel.file=ocp", "knows one species only"),
        ("time.method=euler", "needs a step"),
        ("loss.rate=1", r"species\.NAME\.loss"),
        ("species.ions.loss.rate=1", "it is fixed, so its loss would do nothing"),
        ("species.electrons.loss.rat=1", "did you mean 'rate'"),
        ("species.electrons.loss.rate=-1", "greater than or equal to 0"),
        ("species.ions.drift=[1,0,0]", r"belongs in species\.ions\.initial"),
        ("applied.magnetic_field=[1,1,0]", "must lie along one axis"),
        ("kernel.coulomb_log=0", r"with \[space\], 0 turns"),
        ("space.cells=8", "space.length is missing; give it in metres"),
        ("species.ions.initial.wave.amplitude=0.1", r"species\.ions\.initial\.wave needs a \[space\]"),
        ("species.ions.initial.wave.amplitud=0.1", "did you mean 'amplitude'"),
    ],
)
def test_bad_input_gets_the_right_form(change, message):
    with pytest.raises(parakin.InputError, match=message):
        parakin.load_case("spitzer", [change])


def test_at_most_eight_species():
    with pytest.raises(parakin.InputError, match="1 to 8"):
        parakin.load_case(plasma({f"s{n}": kind(1, 1) for n in range(9)}))


def test_the_formularys_logarithms_and_the_warnings(caplog):
    assert parakin.load_case("electron-ion").composition.logarithms[0, 1] == pytest.approx(24 - np.log(1e7 / 360))
    parakin.plan("spitzer")
    assert not caplog.text
    dense = [f"species.{name}.{key}" for name in ("electrons", "ions") for key in ("density=1e29", "temperature=10")]
    parakin.plan(parakin.load_case("spitzer", [*dense, "kernel.coulomb_log=1"]))
    assert "does not hold for electrons: their coupling is 1.1" in caplog.text and "Fermi energy is 7.86" in caplog.text


def test_light_ions_have_the_logarithm_of_ions_and_positrons_that_of_electrons():
    def logarithms(mass, charge):
        species = {"e": kind(ELECTRON, 100, -1), "i": kind(mass, 100, charge)}
        return parakin.load_case(plasma(species) | {"kernel": {}}).composition.logarithms

    assert logarithms(0.01, 2) == pytest.approx(logarithms(4, 2))
    assert logarithms(0.01, 2)[1, 1] == pytest.approx(23 - np.log(4 / 100 * np.sqrt(2 * 4 * 1e14 / 100)))
    assert np.ptp(logarithms(ELECTRON, 1)) == 0


def test_a_density_per_cubic_centimetre_beside_one_per_cubic_metre_gets_a_warning(caplog):
    parakin.plan(parakin.load_case("spitzer", {"species.ions.density": 1e14}))
    assert "not neutral: it has 1e+14 positive charges" in caplog.text


@pytest.mark.parametrize(("length", "message"), [(8, "i do not fit"), (1e-90, "i do not fit"), (1e8, "not resolve i")])
def test_the_plan_refuses_a_box_in_the_wrong_units(length, message):
    with pytest.raises(parakin.InputError, match=rf"{message}.*species\.i\.length to about"):
        parakin.plan(small(**{"species.i.length": length}))


def test_the_plan_refuses_a_beam_that_its_given_cube_cannot_resolve():
    with pytest.raises(parakin.InputError, match=r"raise species\.i\.points to about \d\d"):
        parakin.plan(small(**{"species.i.initial.drift": [0, 0, 2e6], "species.i.length": 6e6}))


def under_a_learned_kernel(box, **start):
    own = kind(1, 10, density=1e30, initial=start)
    return {
        "species": {"p": own | {"length": box * thermal_speed(own)}},
        "grid": {"points": 16},
        "kernel": {"file": "ocp-landau"},
        "scheme": {"form": "gradient", "order": 2},
        "time": {"end": 2e-14},
    }


def test_a_learned_kernel_refuses_a_start_that_its_box_cannot_hold(tmp_path):
    with pytest.raises(parakin.InputError, match="p do not fit"):
        parakin.run(under_a_learned_kernel(5), tmp_path)


@pytest.mark.parametrize(
    "other_tables",
    [
        {},
        {"time": {"end": 2e-14, "method": "chebyshev"}},
        {"kernel": {"coulomb_log": 5}},
        {"space": {"cells": 1, "length": 1e-8}, "time": {"end": 2e-14, "step": 2e-16}},
    ],
    ids=["learned", "chebyshev", "coulomb", "in space"],
)
def test_a_run_that_loses_its_species_keeps_the_last_good_state(other_tables, tmp_path):
    case = under_a_learned_kernel(7.2, type="shell") | other_tables  # a shell fits in less than its Maxwellian
    with pytest.raises(parakin.RunError, match=r"p do not fit.*last good state"):
        parakin.run(case, tmp_path)
    times = parakin.open_run(tmp_path).diagnostics["time"]
    assert times[-1] > 0

    assert parakin.run(parakin.load_case(case, {"time.end": times[-1]}), tmp_path, resume=True).finished
    run = parakin.open_run(tmp_path)
    assert np.array_equal(run.diagnostics["time"], times)
    assert run.snapshots[-1].species["p"][...].max() == pytest.approx(run.diagnostics["max_f"][-1])
    assert run.diagnostics["edge_f"][-1] < 0.02 * run.diagnostics["max_f"][-1]


def test_a_step_that_loses_its_species_leaves_a_simulation_as_it_was():
    with parakin.Simulation(under_a_learned_kernel(7.2, type="shell")) as simulation:
        protons = simulation.species["p"]
        with pytest.raises(parakin.RunError, match="p do not fit"):
            while True:
                time = simulation.time
                f = protons.f
                simulation.step(2e-14)
        assert simulation.time == time
        assert np.array_equal(protons.f, f)
        assert simulation.step(time * 1.000001)["max_f"] == pytest.approx(f.max(), rel=1e-4)


def test_transforms_follow_the_grids_and_not_the_species():
    def transforms(*counts):
        kinds = {f"s{grid}_{n}": kind(30**grid * (1 + n / 20), 100) for grid, k in enumerate(counts) for n in range(k)}
        return parakin.plan(plasma(kinds)).transforms

    assert [transforms(8), transforms(1, 7), transforms(1, 1, 1, 1)] == [13, 39, 91]
    assert transforms(2, 2) == transforms(6, 2) == transforms(4, 4) == 45


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    parakin.run(small(), path := tmp_path_factory.mktemp("species"))
    return path


def test_a_run_stores_each_species_with_its_scales_and_units(folder):
    run = parakin.open_run(folder)
    first, last = (snapshot.species["i"] for snapshot in run.snapshots[::2])
    assert last.nodes[-1] > first.nodes[-1] and list(run.snapshots[0].species) == ["e", "i"]
    assert last[...].sum() * np.diff(last.nodes)[0] ** 3 == pytest.approx(1e19, rel=1e-13)
    assert "i.flow_y" in run.diagnostics and "e.density" not in run.diagnostics
    with xarray.open_dataset(last.path, group="i", engine="h5netcdf") as data:
        assert data.f.dims == ("vx", "vy", "vz") and (data.f.units, data.vx.units) == ("s3 m-6", "m s-1")
    with pytest.raises(parakin.InputError, match=r'\.species\["e"\]'):
        run.snapshots[0][0]


@pytest.mark.long
def test_plot_draws_a_run_and_a_snapshot(folder, tmp_path):
    names = {path.stem for source in (folder, folder / "snapshot-0001.h5") for path in parakin.plot(source, tmp_path)}
    assert names >= {"overview", "temperatures", "flows", "slices", "radial", "animation", "snapshot-0001"}


@pytest.mark.long
def test_a_species_that_outgrows_a_given_box_stops_the_run_with_a_remedy(tmp_path):
    with pytest.raises(parakin.RunError, match=r"i do not fit.*new run.*leave out species\.i\.length"):
        parakin.run(small(**{"species.i.length": 7.5e5, "time.end": 10 * END}), tmp_path)
    with pytest.raises(parakin.InputError, match="does not resolve i"):
        parakin.run(small(**{"species.i.length": 4e6}), tmp_path / "coarse")


def test_md_takes_no_species_and_says_so(tmp_path, capsys):
    assert cli("md", "spitzer", "-o", tmp_path) == 2
    assert "has [species]" in capsys.readouterr().err


def test_the_plan_projects_the_counts_of_a_run_in_a_weak_field(folder):
    summary, planned = json.loads((folder / "summary.json").read_text()), parakin.plan(small()).projection
    assert 0.4 < planned.convolutions / summary["evaluations"] < 2.5
    assert 0.4 < planned.local_evaluations / summary["local_evaluations"] < 2.5


@pytest.mark.long
def test_converge_finds_the_order_of_the_worst_species(tmp_path):
    case = small(**{"species.i.length": 1.3e6, "time.end": END / 20, "output.every": END / 20, "grid.points": 48})
    study = parakin.converge(case, [24, 30, 48], tmp_path)
    assert 3 < study.orders[0]["l1"] < 5.5 and parakin.plot(tmp_path)


def test_collisions_gives_each_cell_what_a_simulation_of_it_would():
    cases, results = [small(**{"species.i.density": n, "species.i.length": 1.3e6}) for n in (1e19, 5e19)], []
    for case in cases:
        with parakin.Simulation(case) as simulation:
            ions = simulation.species["i"]
            results.append([ions.f, ions.rate(), simulation.advance(END / 20) or ions.f])
    start, rate, later = np.swapaxes([*results, np.zeros_like(results[0])], 0, 1)
    with parakin.Collisions(cases[0]) as collisions:
        assert np.array_equal(collisions.species["i"].velocities[2], ions.velocities[2])
        assert relative(collisions.rate({"i": start})["i"], rate) < 1e-4
        assert relative(collisions.advance({"i": start}, END / 20)["i"], later) < 1e-5
        for bad, message in ((start, "dictionary with an array for each of i"), ({"i": -start}, "no positive")):
            with pytest.raises(parakin.InputError, match=message):
                collisions.rate(bad)


def test_the_papers_protons_in_si_evolve_as_in_reduced_units(tmp_path):
    """The paper's units are 81,700 m/s and 0.76 fs, at 1e30 protons per m^3."""
    speed, time = 81_673, 0.75956e-15
    protons = {
        "particle": "proton",
        "density": 1e30,
        "temperature": 10.05,
        "initial": {"type": "bimaxwellian", "anisotropy": 1.5},
    }
    tables = {"grid": {"points": 16}, "kernel": {"file": "ocp"}, "scheme": {"form": "gradient", "order": 4}}
    case = parakin.load_case(tables | {"species": {"p": protons}, "time": {"end": time}, "output": {"every": time / 2}})
    parakin.run(parakin.load_case(case, {"time.end": time / 2}), tmp_path)
    parakin.run(case, tmp_path, resume=True)
    found, start = parakin.open_run(tmp_path), protons["initial"] | {"temperature": 10.05 * 9.57883e7 / speed**2}
    plain = parakin.load_case(tables | {"initial": start}, {"grid.length": "auto"})
    assert relative(found.snapshots[-1].species["p"][...] * speed**3 / 1e30, solved(plain, 1.0)) < 1e-3
    assert found.diagnostics["p.temperature_z"][-1] > 1.03 * found.diagnostics["p.temperature_z"][0]
    assert parakin.transport(case).viscosity == pytest.approx(
        parakin.transport(plain).viscosity * speed**2 * time, 1e-3
    )
    assert "coupling 2.31" in str(parakin.plan(case))
    with parakin.Collisions(case) as in_si, parakin.Collisions(plain) as bare:
        f, scale = found.snapshots[0].species["p"][...], 1e30 / speed**3
        assert relative(in_si.rate({"p": f})["p"], scale / time * bare.rate(f / scale)) < 1e-3
        assert relative(in_si.advance({"p": f}, time)["p"] - f, scale * bare.advance(f / scale, 1) - f) < 1e-3


def test_a_background_must_fit_its_grid_too(caplog):
    flat = {"type": "bimaxwellian", "anisotropy": 100}
    for key, value, message in (("initial", flat, "does not resolve e"), ("length", 3e7, "e do not fit")):
        for make in (parakin.Simulation, parakin.Collisions):
            with pytest.raises(parakin.InputError, match=message):
                make(small(**{f"species.e.{key}": value}))
    parakin.Simulation(small(**{"species.e.initial": flat | {"anisotropy": 10}})).close()
    assert "barely resolves e" in caplog.text


@pytest.mark.timeout(20)
@pytest.mark.parametrize(
    "changes", [{"time.end": 1e30, "output.every": 1e30}, {"applied.electric_field": [0, 0, 1e12]}]
)
def test_the_forecast_of_an_endless_run_ends(changes):
    assert parakin.plan(parakin.load_case("electron-ion", changes)).transforms == 39
