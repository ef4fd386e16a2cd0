"""Fusion rates, against Bosch and Hale's tables, quadratures of their cross-sections, and direct sums."""

import numpy as np
import pytest
from helpers import history
from hypothesis import given
from hypothesis import strategies as st
from mpi4py import MPI

import parakin
from parakin.parallel.domain import Domain
from parakin.plasma.box import Axis, Box
from parakin.plasma.fusion import REACTIONS, RESOLVING_SPEED
from parakin.species.pair_sums import PairSum

BY_NAME = {reaction.name: reaction for reaction in REACTIONS}
DENSITY = 1e19
BEAM_SPEED = 2.7689e6  # of deuterons of 80 keV


def nuclei(particle, temperature, **keys):
    return {"particle": particle, "density": DENSITY, "temperature": temperature} | keys


def burning(species, end=1e-3, points=32, **tables):
    return {"species": species, "grid": {"points": points}, "time": {"end": end}, "output": {"fusion": True}} | tables


def first_rates(case):
    with parakin.Simulation(case) as simulation:
        row = simulation.diagnostics()
    return {name: row[f"fusion.{name}"] / DENSITY**2 for name in BY_NAME}


def millibarns(name, energies):
    reaction = BY_NAME[name]
    return 1e31 * reaction.cross_section(np.array([reaction.speed_at(energy) for energy in energies]))


@pytest.mark.parametrize(
    ("name", "table"),
    [
        ("DT", [27.02, 4984, 412.6]),
        ("DHe3", [2.160e-4, 17.88, 530.4]),
        ("DDp", [0.2812, 19.71, 70.05]),
        ("DDn", [0.2779, 21.15, 87.02]),
    ],
)
def test_the_cross_sections_are_those_of_bosch_and_hales_table(name, table):
    assert millibarns(name, [10, 60, 400]) == pytest.approx(table, rel=1e-3)


@pytest.mark.parametrize(("name", "joint"), [("DT", 550), ("DHe3", 900)])
def test_the_second_fit_joins_the_first_and_falls(name, joint):
    below, above = millibarns(name, [joint - 0.01, joint + 0.01])
    assert above == pytest.approx(below, rel=0.04)  # each fit is good to about 2%
    assert (np.diff(millibarns(name, np.linspace(joint + 1, 4000, 50))) < 0).all()


@pytest.mark.parametrize(
    ("temperature", "dt", "dhe3", "ddn"),
    [(5e3, 1.369e-23, 6.216e-27, 9.163e-26), (2e4, 4.363e-22, 3.468e-24, 2.631e-24)],
)
def test_maxwellians_have_their_reactivities(temperature, dt, dhe3, ddn, caplog):
    species = {
        "D": nuclei("D", temperature),
        "T": nuclei("T", temperature),
        "He": nuclei("He3", temperature, fixed=True),
    }
    rates = first_rates(burning(species))
    assert [rates["DT"], rates["DHe3"], 2 * rates["DDn"]] == pytest.approx([dt, dhe3, ddn], rel=1e-3, abs=0)
    assert not caplog.records


@pytest.mark.parametrize("box", [{"spacing": "auto"}, pytest.param({"points": 48}, marks=pytest.mark.long)])
def test_a_beam_has_its_reactivities_and_all_pairs_add_up(box):
    targets = {name: nuclei(name, 5e3, fixed=True) for name in ("D", "T", "He3")}
    beam = nuclei("D", 2e3, initial={"drift": [0, 0, BEAM_SPEED]}, **box)
    rates = first_rates(burning({"beam": beam} | targets))
    within_the_beam = 3.110e-27  # Bosch and Hale's own fit of the reactivity at 2 keV
    thermal = np.array([1.369e-23, 6.216e-27, (9.163e-26 + within_the_beam) / 2])
    found = np.array([rates["DT"], rates["DHe3"], rates["DDn"]]) - thermal
    assert found == pytest.approx([1.108e-21, 5.878e-24, 4.519e-24], rel=4e-3, abs=0)


def test_a_beam_that_starts_empty_reacts_as_it_builds_up(caplog):
    source = {"rate": 1e20, "temperature": 2e3, "drift": [0, 0, BEAM_SPEED]}
    beam = {"particle": "D", "density": 0, "source": source, "spacing": "auto"}
    species = {"beam": beam, "T": nuclei("T", 5e3, fixed=True)}
    with parakin.Simulation(burning(species, end=1e-3, kernel={"coulomb_log": 15})) as simulation:
        rates = history(simulation, 1e-3)["fusion.DT"] / DENSITY
    assert rates[0] < 1e-30 * rates[-1]
    assert rates[-1] == pytest.approx(1e17 * 1.108e-21, rel=3e-3)
    assert "fusion" not in caplog.text


def test_cold_nuclei_in_boxes_far_apart_react_at_their_relative_speed():
    """That of 60 keV in the centre of mass."""
    speed = BY_NAME["DT"].speed_at(60)
    species = {"D": nuclei("D", 2, initial={"drift": [0.6 * speed, 0, 0]}), "T": nuclei("T", 2, fixed=True)}
    species["T"]["initial"] = {"drift": [0, -0.8 * speed, 0]}
    rates = first_rates(burning(species, end=1e-9, grid={"spacing": "auto"}))
    assert rates["DT"] == pytest.approx(4984e-31 * speed, rel=1e-3, abs=0)


def test_a_nucleus_may_be_given_by_its_mass_and_charge():
    rates = first_rates(burning({"D": nuclei(None, 5e3, mass=2.0136, charge=1), "p": nuclei("p", 5e3)}))
    assert 2 * rates["DDn"] == pytest.approx(9.163e-26, rel=1e-3, abs=0)
    assert rates["DT"] == rates["DHe3"] == 0


def lumpy(domain, rng):
    """Two Gaussians that the box holds and resolves."""
    values = domain.zeros()
    for _ in range(2):
        factors = []
        for axis in domain.box.axes:
            centre = axis.nodes.mean() + axis.spacing * rng.uniform(-1, 1)
            factors.append(np.exp(-(((axis.nodes - centre) / (1.4 * axis.spacing)) ** 2) / 2))
        values += np.einsum("i,j,k->ijk", *factors) * rng.uniform(0.5, 1)
    return values


def any_box(rng):
    """Off centre, with unequal counts and a finer axis."""
    spacings = rng.uniform(1e5, 4e5) / rng.permutation([1, 1, 2])
    return Box(tuple(Axis(spacing, int(rng.integers(-16, 0)), int(rng.integers(14, 18))) for spacing in spacings))


def direct_sum(first, f, second, g, kernel):
    vx, vy, vz = second.velocities()
    total = 0.0
    for index in np.argwhere(f > 1e-6):
        x, y, z = (nodes[i] for nodes, i in zip(first.nodes, index, strict=True))
        total += f[tuple(index)] * (g * kernel(np.sqrt((x - vx) ** 2 + (y - vy) ** 2 + (z - vz) ** 2))).sum()
    return total * first.cell_volume * second.cell_volume


@pytest.mark.parametrize("seed", [0, *(pytest.param(seed, marks=pytest.mark.long) for seed in range(1, 8))])
def test_the_sum_over_pairs_is_the_direct_sum_in_boxes_that_differ(seed):
    rng = np.random.default_rng(seed)
    reactivity = BY_NAME["DT"].reactivity
    with (
        Domain(any_box(rng), MPI.COMM_SELF) as first,
        Domain(any_box(rng), MPI.COMM_SELF) as second,
    ):
        f = lumpy(first, rng)
        g = lumpy(second, rng)
        pairs = PairSum(first, second)
        (found,) = pairs.integrals(f, g, [pairs.spectrum(reactivity, RESOLVING_SPEED)])
        assert found.value == pytest.approx(direct_sum(first, f, second, g, reactivity), rel=1e-3, abs=0)


@given(st.integers(0, 1000))
def test_within_one_box_it_is_the_direct_sum_for_any_values(seed):
    f, g = np.random.default_rng(seed).random((2, 5, 5, 5))
    reactivity = BY_NAME["DDp"].reactivity
    with Domain(Box.cube(5, 1.9e6), MPI.COMM_SELF) as domain:
        pairs = PairSum(domain, domain)
        (found,) = pairs.integrals(f, g, [pairs.spectrum(reactivity, RESOLVING_SPEED)])
        assert found.value == pytest.approx(direct_sum(domain, f, domain, g, reactivity), rel=1e-11, abs=0)


@pytest.mark.long
def test_the_rate_follows_ions_that_heat_and_move_to_a_new_box(caplog):
    """The deuterons stay Maxwellian, since fixed electrons heat them slowly."""
    species = {"D": nuclei("D", 2e3), "e": nuclei("e", 5e3, fixed=True)}
    with parakin.Simulation(burning(species, end=40.0, time={"end": 40.0, "tolerance": 1e-3})) as simulation:
        first_box = simulation.species["D"].velocities[0].max()
        rows = history(simulation, 40.0)
        assert simulation.species["D"].velocities[0].max() > first_box
    assert (np.diff(rows["fusion.DDn"]) > -1e-3 * rows["fusion.DDn"][1:]).all()
    assert 2 * rows["fusion.DDn"][-1] / DENSITY**2 == pytest.approx(9.163e-26, rel=5e-3, abs=0)
    assert "fusion" not in caplog.text


def test_in_space_it_is_the_mean_over_the_cells_at_the_output_times(tmp_path):
    wave = {"wave": {"of": "density", "amplitude": 0.5}}
    species = {"D": nuclei("D", 5e3, initial=wave), "T": nuclei("T", 5e3, initial=wave, fixed=True)}
    space = {"cells": 8, "length": 1e3, "field": False}
    case = burning(species, points=24, space=space, kernel={"coulomb_log": 0}, time={"end": 2e-6, "step": 1e-6})
    parakin.run(case, tmp_path)
    first, between, last = parakin.open_run(tmp_path).diagnostics["fusion.DT"] / DENSITY**2
    assert [first, last] == pytest.approx([1.125 * 1.369e-23] * 2, rel=1e-3, abs=0)
    assert np.isnan(between)


@pytest.mark.long
def test_a_resumed_run_goes_on_with_its_rates_and_plots_them(tmp_path):
    case = burning({"D": nuclei("D", 5e3), "T": nuclei("T", 7e3)}, points=28, end=0.02)
    whole = parakin.load_case(case, {"output.every": 0.01})
    parakin.run(whole, tmp_path / "whole")
    parakin.run(parakin.load_case(whole, {"time.end": 0.01}), tmp_path / "parts")
    parakin.run(whole, tmp_path / "parts", resume=True)
    expected, found = (parakin.open_run(tmp_path / name).diagnostics["fusion.DT"] for name in ("whole", "parts"))
    assert found[-1] == pytest.approx(expected[-1], rel=1e-4)
    assert "fusion.png" in [path.name for path in parakin.plot(tmp_path / "parts")]


@pytest.mark.parametrize(
    ("case", "message"),
    [
        ({"output": {"fusion": True}}, "nothing that reacts, since reduced units"),
        (burning({"T": nuclei("T", 5e3), "He": nuclei("He3", 5e3)}), "nothing that reacts"),
        (burning({"D": nuclei("D", 1e6)}), "D with D, .* fusion.DDn comes from above 4900 keV"),
        (
            burning({"D": nuclei("D", 5e3, initial={"drift": [3e7, 0, 0]}), "T": nuclei("T", 5e3)}),
            "100% of fusion.DT comes from above 4700 keV",
        ),
        (burning({"D": nuclei("D", 5e3, source={"rate": 1e19, "temperature": 1e6})}), "from above 4900 keV"),
        (burning({"D": nuclei("D", 10), "T": nuclei("T", 10)}), "no species is hotter than 10 eV"),
    ],
)
def test_a_case_is_refused_as_it_is_loaded(case, message):
    with pytest.raises(parakin.InputError, match=message):
        parakin.load_case(case)


@pytest.mark.long
def test_a_start_of_another_shape_is_judged_by_its_own_values():
    def shell(temperature):
        return burning({"D": nuclei("D", temperature, initial={"type": "shell"})})

    assert first_rates(shell(7e5))["DDn"] > 0  # a Maxwellian as hot would be refused
    with pytest.raises(parakin.InputError, match=r"at the start, .* above 4900 keV"):
        first_rates(shell(2e6))


@pytest.mark.long
def test_a_run_says_once_that_it_has_gone_beyond_the_fits(caplog):
    """A field takes the deuterons from 1.65e7 to 1.84e7 m/s, and their tail past the 2.74e7 at which the fit ends."""
    beam = nuclei("D", 2e5, length=1e8, initial={"drift": [0, 0, 1.65e7]}, points=32)
    species = {"D": beam, "T": nuclei("T", 2e5, fixed=True, length=1e8)}
    with parakin.Simulation(burning(species, end=4e-8, applied={"electric_field": [0, 0, 1e6]})) as simulation:
        assert "beyond the range" not in caplog.text
        simulation.advance(4e-8)
    assert caplog.text.count("fusion.DT is beyond the range of its fit") == 1


def test_a_rate_that_is_lost_in_the_noise_is_named(caplog):
    first_rates(burning({"D": nuclei("D", 200), "He": nuclei("He3", 200)}))
    assert "fusion.DHe3 is too small to trust" in caplog.text
    assert "fusion.DD" not in caplog.text
