"""kernel.coulomb_logs: a Coulomb logarithm for some pairs, of which 0 turns a pair off."""

import numpy as np
import pytest
from helpers import history
from hypothesis import given
from hypothesis import strategies as st
from plasmas import DEUTERON, ELECTRON, LOGARITHM, assert_conserved, heating_rate, kind, plasma, temperature

import parakin
from parakin.case.text import parse_toml
from parakin.plasma.box import Box
from parakin.species.lattices import convolutions_of, lattices_of

IONS = {"a": kind(DEUTERON, 1000), "b": kind(3, 1300), "c": kind(4, 700)}


def with_pairs(pairs, species=IONS, for_all=LOGARITHM, points=24, **tables):
    kernel = {"coulomb_logs": pairs} | ({} if for_all is None else {"coulomb_log": for_all})
    return plasma(species, points=points, **tables) | {"kernel": kernel}


def logarithms(tables, overrides=()):
    return parakin.load_case(tables, overrides).composition.logarithms


def test_a_pair_replaces_the_logarithm_of_all_or_the_formularys():
    assert logarithms(with_pairs({"c-a": 7, "b-b": 0})).tolist() == [[15, 15, 7], [15, 0, 15], [7, 15, 15]]
    expected = logarithms(with_pairs({}, for_all=None))
    expected[0, 1] = expected[1, 0] = 3
    assert np.array_equal(logarithms(with_pairs({"a-b": 3}, for_all=None)), expected)


def test_the_order_of_a_pair_does_not_matter():
    case = parakin.load_case(with_pairs({"c-a": 7}))
    assert case == parakin.load_case(with_pairs({"a-c": 7}))
    assert parakin.load_case(parse_toml(case.as_toml(), "")).kernel == case.kernel
    assert logarithms(case, ["kernel.coulomb_logs.c-a=9"])[0, 2] == 9


@pytest.mark.parametrize(
    ("pairs", "message"),
    [
        ({"a-d": 1}, "has no species 'd'; choose from a, b, c"),
        ({"a_b": 1}, "with a hyphen, as in a-c"),
        ({"a-b": 1, "b-a": 2}, "in the other order"),
        ({"a-b": -1}, "kernel.coulomb_logs.a-b is -1; it should be greater than or equal to 0"),
        ({"a-b": 1e-200}, "should be 0, or at least 1e-100"),
        (15, "should be a table of pairs"),
        ({f"{a}-{b}": 0 for a in IONS for b in IONS}, "leaves no collisions"),
    ],
)
def test_bad_pairs_are_refused(pairs, message):
    with pytest.raises(parakin.InputError, match=message):
        parakin.load_case(with_pairs(pairs))


@given(
    st.lists(st.sampled_from([0, 0, 5, 15, 16]), min_size=6, max_size=6),
    st.lists(st.booleans(), min_size=2, max_size=2),
    st.lists(st.sampled_from([1.0, 2.0]), min_size=3, max_size=3),
)
def test_the_convolutions_add_up_to_the_strength_of_each_pair(values, are_fixed, lengths):
    pairs = dict(zip(["a-a", "a-b", "a-c", "b-b", "b-c", "c-c"], values, strict=True))
    species = {name: IONS[name] | {"fixed": fixed} for name, fixed in zip("abc", [False, *are_fixed], strict=True)}
    found = parakin.load_case(with_pairs(pairs, species, space={"length": 1.0})).composition
    total = np.zeros((3, 3))
    for own in convolutions_of(found, lattices_of([Box.cube(16, length) for length in lengths], layers=1)):
        total += np.outer(own.targets, own.sources)
        assert found.fixed[own.sources != 0].all() or not own.is_constant
    scale = found.strengths.max()
    assert total[found.moving] == pytest.approx(found.strengths[found.moving], rel=1e-3, abs=1e-13 * scale)


@pytest.mark.parametrize("fixed", [False, True])
def test_each_pair_exchanges_heat_in_proportion_to_its_logarithm(fixed):
    a, b, c = IONS.values()
    end = 1e-3 / heating_rate(a, b)
    species = IONS | {"c": c | {"fixed": fixed}}
    with parakin.Simulation(with_pairs({"a-a": 0, "b-a": 5, "b-c": 0}, species, points=32, end=end)) as simulation:
        rows = history(simulation, end)
    assert_conserved(rows)
    expected = {"a": 300 * heating_rate(a, b) / 3 - 300 * heating_rate(a, c), "b": -300 * heating_rate(b, a) / 3}
    for name, rate in expected.items():
        assert np.diff(temperature(rows, name)[[0, -1]]) / end == pytest.approx(rate, rel=5e-3)


def test_test_particles_evolve_alike_at_any_density():
    def anisotropies(density):
        trace = kind(ELECTRON, 100, -1, density, initial={"type": "bimaxwellian", "anisotropy": 1.3})
        species = {"trace": trace, "electrons": kind(ELECTRON, 100, -1, fixed=True)}
        with parakin.Simulation(with_pairs({"trace-trace": 0}, species, end=2e-7)) as simulation:
            rows = history(simulation, 2e-7)
        return (rows["trace.temperature_x"] - rows["trace.temperature_z"])[[0, -1]]

    first, last = anisotropies(1e10)
    assert last < 0.9 * first
    assert anisotropies(1e22)[1] == pytest.approx(last, rel=1e-3)


def test_the_plan_says_which_pairs_are_off():
    assert "off" in str(parakin.plan(with_pairs({"a-a": 0, "a-b": 0, "a-c": 0}, end=1e-3))).split()
