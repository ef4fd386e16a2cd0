"""What species give each other, against the NRL Plasma Formulary, a direct sum, and one species alone."""

import numpy as np
import pytest
from helpers import history, relative
from hypothesis import given
from hypothesis import strategies as st
from plasmas import (
    DEUTERON,
    ELECTRON,
    assert_conserved,
    friction_rate,
    heating_rate,
    kind,
    plasma,
    strength,
    temperature,
    thermal_speed,
)
from scipy.constants import atomic_mass, e
from scipy.integrate import solve_ivp

import parakin
from parakin.collision import damping, gradient_form, window
from parakin.collision.edge import edge_rates
from parakin.plasma.fluids import Fluids
from parakin.simulation import moving
from parakin.simulation.solver import Solver
from parakin.species.exchange import maxwellian_exchange

LONG = {"marks": pytest.mark.long}


@pytest.mark.parametrize(
    ("mass", "hotter"),
    [
        (1, 1.2),
        (1, 100),
        (1.5, 2),
        (4, 0.5),
        (4, 100),
        (30, 100),
        (100, 0.01),
        (3670, 2),
        (3670, 100),
        (1e5, 0.01),
        (1e5, 100),
    ],
)
def test_heating_and_friction_between_maxwellians(mass, hotter):
    a, b = kind(0.5, 100 * hotter, -1), kind(0.5 * mass, 100, 2, 3e19)
    slip = 0.02 * min(thermal_speed(a), thermal_speed(b))
    a["initial"] = {"drift": [slip, 0, 0]}
    with parakin.Simulation(plasma({"a": a, "b": b})) as simulation:
        for name, own, other, flow in (("a", a, b, slip), ("b", b, a, 0)):
            view = simulation.species[name]
            (vx, vy, vz), rate = view.velocities, view.rate() / own["density"]
            heating = view.integrate(((vx - flow) ** 2 + vy**2 + vz**2) * rate) / 3 * own["mass"] * atomic_mass / e
            gap = other["temperature"] - own["temperature"]
            assert heating == pytest.approx(heating_rate(own, other) * gap, rel=5e-3)
            assert view.integrate(vx * rate) == pytest.approx(friction_rate(own, other) * (slip - 2 * flow), rel=5e-3)


@given(st.integers(0, 1000))
def test_the_exchange_of_maxwellians_at_any_slip_is_the_mean_over_pairs(seed):
    rng = np.random.default_rng(seed)
    a, b = (kind(10 ** rng.uniform(-1, 1), 10 ** rng.uniform(1.5, 2.5)) for _ in "ab")
    speeds, masses = np.array([thermal_speed(a), thermal_speed(b)]), atomic_mass * np.array([a["mass"], b["mass"]])
    flows = speeds.max() * rng.normal(size=(2, 3))
    # Spherical nodes in u, and the exact mean of v at each.
    (x, on_x), (z, on_z), turns = *map(np.polynomial.legendre.leggauss, (60, 40)), np.arange(40) * np.pi / 20
    joint = np.hypot(*speeds)
    r, z, turn = np.meshgrid(7 * joint * (x + 1), z, turns, indexing="ij")
    u = (r * np.array([np.sqrt(1 - z**2) * np.cos(turn), np.sqrt(1 - z**2) * np.sin(turn), z])).reshape(3, -1).T
    off = u - (flows[0] - flows[1])
    weight = (r**2 * on_x[:, None, None] * on_z[:, None]).ravel() * np.exp(-(off**2).sum(axis=1) / (2 * joint**2))
    v, pull = flows[0] + speeds[0] ** 2 / joint**2 * off, -(1 / masses).sum() * u / r.reshape(-1, 1) ** 3
    by_pair = np.column_stack([pull, 1 / (masses[0] * r.ravel()) + (v * pull).sum(axis=1)])
    expected = 2e40 * strength(a, b) * np.average(by_pair, axis=0, weights=weight)
    found = maxwellian_exchange(
        parakin.load_case(plasma({"a": a, "b": b})).composition, Fluids(np.full(2, 1e20), flows, speeds**2)
    )
    scale = np.array([1, 1, 1, joint])
    assert relative(found[0] / scale, expected / scale) < 1e-4 and not found.sum(axis=0).any()


@pytest.mark.parametrize("scheme", [{}, {"form": "log"}])
def test_maxwellians_of_one_temperature_and_flow_stay_put(scheme):
    drift = {"initial": {"drift": [2e4, 0, -1e4]}}
    species = {"e": kind(ELECTRON, 300, -1, **drift), "d": kind(2, 300, **drift), "t": kind(3, 300, **drift)}
    with parakin.Simulation(
        plasma(species | {"c": kind(12, 300, 6, 1e18, **drift)}, 2e-5, 24, scheme=scheme)
    ) as simulation:
        before = {name: view.f for name, view in simulation.species.items()}
        assert_conserved(history(simulation, 2e-5))  # ten collision times of the electrons
        assert max(relative(view.f, before[name]) for name, view in simulation.species.items()) < 1e-7


def pair_kernel(v, h):
    """P / |u| for all pairs of nodes, with the lattice's weight at u = 0."""
    u = v[:, None] - v
    size = np.linalg.norm(u, axis=2) + np.eye(len(v))
    omega = (np.eye(3) - u[..., None] * u[..., None, :] / size[..., None, None] ** 2) / size[..., None, None]
    omega[range(len(v)), range(len(v))] = np.eye(3) * 2 / 3 * 2.8372974794806 / h
    return omega


def slope(values, axis, h):
    padded = np.moveaxis(np.pad(values, 1), axis, 0)
    return np.moveaxis(padded[2:, 1:-1, 1:-1] - padded[:-2, 1:-1, 1:-1], 0, axis) / (2 * h)


@pytest.mark.parametrize("form", ["log", "gradient"])
def test_on_one_grid_it_is_the_direct_sum(form, monkeypatch):
    """The gradient form's damping, its hops at the edge and its window are no sums over pairs, and are off."""
    monkeypatch.setattr(damping, "STRENGTH", 0.0)
    monkeypatch.setattr(gradient_form, "edge_rates", lambda *arguments: edge_rates(*arguments[:-1], 0.0))
    monkeypatch.setattr(window, "_CRAMPED", 1e-30)
    species = {
        "a": kind(1, 100, initial={"type": "beams", "mach": 1}),
        "b": kind(1.4, 170, -2, 2e19, initial={"type": "bimaxwellian", "anisotropy": 1.5}),
    }
    species, scheme = {name: own | {"length": 1.1e6} for name, own in species.items()}, {"form": form, "order": 2}
    with parakin.Simulation(plasma(species, points=12, scheme=scheme | {"mobility_cap": 0})) as simulation:
        fs, found = zip(*((view.f, view.rate()) for view in simulation.species.values()), strict=True)
        v = np.stack(np.broadcast_arrays(*simulation.species["a"].velocities), axis=-1).reshape(-1, 3)
    h, inner, masses = 1.1e6 / 12, np.pad(np.ones((10, 10, 10)), 1).reshape(-1, 1), atomic_mass * np.array([1, 1.4])

    def gradient(values):
        return np.stack([slope(values.reshape(12, 12, 12), k, h).ravel() for k in range(3)], 1)

    def field(f):
        if form == "log":
            return f[:, None] * gradient(np.log(f + 1e-16 * f.max()))
        # The Maxwellian whose sums on the grid are those of f has its exact gradient.
        powers = np.column_stack([np.ones(len(v)), v / h, (v**2).sum(axis=1) / h**2])
        exponents = np.array([np.log(f.max()), 0, 0, 0, -0.4])
        for _ in range(30):
            m = np.exp(powers @ exponents)
            exponents -= np.linalg.solve(powers.T @ (m[:, None] * powers), powers.T @ (m - f))
        return gradient(f - m) + m[:, None] * (exponents[1:4] + 2 * exponents[4] * v / h) / h

    omega, ws = pair_kernel(v, h), [inner * f.reshape(-1, 1) for f in fs]
    fields = [inner * field(f.ravel()) / m for f, m in zip(fs, masses, strict=True)]
    for a, own in enumerate(species.values()):
        flux = sum(
            strength(own, other)
            * np.einsum("pqij,pqj->pi", omega, fields[a][:, None] * ws[b] - ws[a][:, None] * fields[b])
            for b, other in enumerate(species.values())
        )
        flux *= h**3 / masses[a]
        assert relative(found[a], sum(gradient(flux[:, k])[:, k] for k in range(3)).reshape(12, 12, 12)) < 1e-12


@pytest.mark.parametrize("lengths", [(1.7e6, 1.7e6), (1.6e6, 1.85e6)])
def test_one_species_split_in_two_evolves_as_the_whole(lengths):
    """The halves are the two beams."""
    whole, speed = kind(1, 400 / 3, initial={"type": "beams", "mach": 1}, length=1.7e6), thermal_speed(kind(1, 100))
    halves = {
        name: kind(1, 100, density=5e19, initial={"drift": [0, 0, u]}, length=length)
        for name, u, length in zip("ab", (speed, -speed), lengths, strict=True)
    }
    end, moments = 1.5 / friction_rate(whole, whole), []
    for species in ({"whole": whole}, halves):
        with parakin.Simulation(plasma(species, end, 28)) as simulation:
            assert_conserved(history(simulation, end))
            views = simulation.species.values()
            moments.append(
                [sum(s.integrate((s.velocities[2] / speed) ** n * s.f) for s in views) / 1e20 for n in (2, 4)]
            )
    assert moments[1] == pytest.approx(moments[0], rel=3e-4) and moments[0][0] < 1.6


def followed(species, end, points):
    """The gap between the temperatures over its first value, by the solver and by the formula."""

    def rates(_, temperatures):
        a, b = (own | {"temperature": t} for own, t in zip(species.values(), temperatures, strict=True))
        return np.array([heating_rate(a, b), -heating_rate(b, a)]) * np.diff(temperatures)

    with parakin.Simulation(plasma(species, end, points, scheme={"order": 4 if points < 24 else 8})) as simulation:
        assert_conserved(columns := history(simulation, end))
    found = np.array([temperature(columns, name) for name in species])
    expected = solve_ivp(rates, (0, end), found[:, 0], t_eval=columns["time"], rtol=1e-9).y
    return columns, *(np.diff(t, axis=0)[0] / np.diff(t[:, 0]) for t in (found, expected))


@pytest.mark.parametrize(("mass", "points"), [pytest.param(ELECTRON, 28, **LONG), pytest.param(0.02, 22, **LONG)])
def test_petscs_electrons_and_deuterons_reach_one_temperature(mass, points):
    start = {"initial": {"type": "bimaxwellian", "anisotropy": 1.3}}
    species = {"e": kind(mass, 360, -1, **start), "d": kind(DEUTERON, 240, **start)}
    columns, found, expected = followed(species, 3 / heating_rate(*species.values()), points)
    assert abs(found - expected).max() < 3e-3 + mass / DEUTERON and found[-1] < 2e-3  # the formula errs by that ratio
    assert [columns[f"{name}.temperature_{x}"][-1] for name in "ed" for x in "xz"] == pytest.approx([300] * 4, abs=0.2)
    gained = 1e20 * np.log(300**6 / (390**2 * 300 * 260**2 * 200)) / 2
    assert columns["entropy"][-1] - columns["entropy"][0] == pytest.approx(gained, rel=0.01)


@pytest.mark.parametrize(
    ("first", "last"), [(100, 300), (300, 100), *(pytest.param(*pair, **LONG) for pair in ((10, 1000), (1000, 10)))]
)
def test_a_box_follows_ions_that_heat_or_cool_among_fixed_electrons(first, last, caplog):
    caplog.set_level("INFO", "parakin")
    species = {"e": kind(ELECTRON, last, -1, fixed=True), "i": kind(2, first, density=1e18)}
    rate = heating_rate(species["i"], species["e"])
    with parakin.Simulation(plasma(species, 7 / rate, 32)) as simulation:
        assert_conserved(columns := history(simulation, 7 / rate))
    assert 1 <= caplog.text.count("i move to a box") <= 15 and "WARNING" not in caplog.text

    def heating(_, t):
        return heating_rate(species["i"] | {"temperature": t}, species["e"]) * (last - t)

    exact = solve_ivp(heating, (0, 7 / rate), [first], t_eval=columns["time"], rtol=1e-9)
    assert temperature(columns, "i") == pytest.approx(exact.y[0], rel=5e-3)


@pytest.mark.parametrize("factor", [0.9, 1.22])
def test_a_move_to_another_box_leaves_a_maxwellian_as_it_was_even_in_its_tails(factor):
    own, lengths = kind(2, 100), 1e6 * np.array([1, factor])
    first, second = (parakin.load_case(plasma({"i": own | {"length": x}}, points=28)) for x in lengths)
    with Solver(first) as moved, Solver(second) as made:
        moving.move(moved.problem, moved.phase_space, moved.state, made.phase_space.cut)
        found, expected = (solver.state.f[0] for solver in (moved, made))
    errors = abs(found - expected) / expected.max()
    assert errors.max() < 5e-5 and errors[expected < 1e-8 * expected.max()].max() < 1e-6


def test_species_that_share_the_larger_of_two_boxes_heat_each_other_and_the_rest():
    species = {"a": kind(1, 100), "b": kind(1.5, 200, 1, 4e19), "c": kind(20, 50, 3, 1e19), "d": kind(22, 70, 2, 2e19)}
    with parakin.Simulation(plasma(species)) as simulation:
        assert len({view.velocities[0].max() for view in simulation.species.values()}) == 2
        for own, view in zip(species.values(), simulation.species.values(), strict=True):
            found = view.integrate(sum(v**2 for v in view.velocities) * view.rate()) / (3 * own["density"])
            expected = sum(heating_rate(own, b) * (b["temperature"] - own["temperature"]) for b in species.values())
            assert found * own["mass"] * atomic_mass / e == pytest.approx(expected, rel=5e-3)


def test_sharing_a_larger_box_changes_no_exchange_even_of_a_trace():
    """Against boxes that differ by a hair, and so each take convolutions of their own."""
    bulk = kind(ELECTRON, 100, -1, 9e19, initial={"type": "bimaxwellian", "anisotropy": 1.4}, length=6.4e7)
    trace = kind(ELECTRON, 110, -1, 1e12, initial={"type": "shell", "thickness": 0.6, "drift": [1e6, 0, 3e5]})
    ions, gains = kind(2, 30, initial={"drift": [5e4, 0, 0]}), []
    for length in (6.4e7, 6.400001e7):
        with parakin.Simulation(plasma({"e": bulk, "t": trace | {"length": length}, "i": ions})) as simulation:
            rates = [(view, view.rate(), view.velocities) for view in simulation.species.values()]
            gains.append([[s.integrate(r * v[0]), s.integrate(r * sum(x**2 for x in v))] for s, r, v in rates])
    assert np.array(gains[0]) == pytest.approx(np.array(gains[1]), rel=3e-4)
