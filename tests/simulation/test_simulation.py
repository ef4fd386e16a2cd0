import numpy as np
import pytest
from helpers import case

import parakin


@pytest.fixture
def simulation():
    with parakin.Simulation(case(16, 4, "beams")) as made:
        yield made


def test_changing_the_velocities_does_not_move_the_solvers_nodes(simulation):
    before, (vx, _, _) = simulation.diagnostics(), simulation.velocities
    vx -= 0.5
    assert simulation.diagnostics() == before
    assert simulation.velocities[0].min() == -2


def test_integrate_broadcasts_over_the_box(simulation):
    (vx, _, vz), f = simulation.velocities, simulation.f
    expected = 16 * (4**3 / 12 + 4 * 0.25**2 / 6)  # the sum of squares of the nodes, in closed form
    assert simulation.integrate(vx**2) == simulation.integrate(vz**2) == pytest.approx(expected, rel=1e-14)
    assert simulation.integrate(1) == 64
    assert simulation.integrate(f[f > 0]) == simulation.integrate(f.ravel()) == pytest.approx(1, rel=1e-14)
    assert simulation.integrate(f.sum(axis=2)) == pytest.approx(1, rel=1e-14)
    assert simulation.integrate(f[2:-2, 2:-2, 2:-2]) == pytest.approx(f[2:-2, 2:-2, 2:-2].sum() / 4**3, rel=1e-14)
    with pytest.raises(parakin.InputError, match="real"):
        simulation.integrate(1j * f)


def test_a_time_that_differs_only_by_round_off_needs_no_step(simulation):
    simulation.advance(0.1 + 0.2)
    steps = simulation.diagnostics()["step"]
    for until in (0.3, 0.1 + 0.2):
        simulation.advance(until)
        assert (simulation.time, simulation.diagnostics()["step"]) == (until, steps)
    for until in (0.29, np.nan, np.inf):
        with pytest.raises(parakin.InputError, match="cannot step"):
            simulation.advance(until)


def test_a_closed_simulation_says_so_and_still_shows_its_result(simulation):
    simulation.advance(0.1)
    simulation.close()
    for call in (simulation.rate, simulation.diagnostics, lambda: simulation.step(1), lambda: simulation.advance(1)):
        with pytest.raises(parakin.InputError, match="closed"):
            call()
    assert (simulation.time, simulation.integrate(simulation.f)) == pytest.approx((0.1, 1))


def test_the_diagnostics_are_the_sums_that_they_name():
    f = np.random.default_rng(0).uniform(-0.1, 3, (11, 11, 11))
    with parakin.Simulation(case(11, 2.2, scheme={"floor": 1e-5}), start=f, threads=2) as simulation:
        row, x = simulation.diagnostics(), np.maximum(f, 0) + 1e-5 * f.max()
    assert (row["min_f"], row["max_f"]) == (f.min(), f.max())
    assert row["entropy"] == pytest.approx(-(0.2**3) * (x * np.log(x)).sum(), rel=1e-14)
    assert row["negative_mass"] == pytest.approx(-(0.2**3) * f[f < 0].sum(), rel=1e-14)
