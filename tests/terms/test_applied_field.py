"""The applied field's stencils, against the exact derivative."""

import numpy as np
import pytest
from mpi4py import MPI

import parakin
from parakin.collision.scheme import Discretisation
from parakin.parallel.domain import Domain
from parakin.plasma.box import Box
from parakin.terms.applied_field import AppliedField
from parakin.terms.block import Block

ACCELERATION = (0.3, -0.5, 0.8)
FLOW = (0.2, 0.0, -0.4)


def error_on(points, scheme):
    with Domain(Box.cube(points, 20.0), MPI.COMM_SELF) as domain:
        c = [v - flow for v, flow in zip(domain.velocities(), FLOW, strict=True)]
        f = np.exp(-sum(x**2 for x in c) / 2)
        rate = np.ones_like(f)
        block = Block(domain, scheme)
        supplied = AppliedField(ACCELERATION).add_rate(block, f, rate)
        assert supplied == pytest.approx(block.integrals(rate - 1), abs=1e-9)
    return abs(rate - 1 - f * sum(a * x for a, x in zip(ACCELERATION, c, strict=True))).max()


@pytest.mark.parametrize(("form", "order"), [("log", 2), ("gradient", 2), ("gradient", 4), ("gradient", 8)])
def test_it_has_the_order_of_the_scheme_and_reports_what_it_adds(form, order):
    coarse, fine = (error_on(points, Discretisation(form, order)) for points in (61, 122))
    assert np.log2(coarse / fine) == pytest.approx(order, abs=0.4)


def driven(**changes):
    start = {"type": "maxwellian", "temperature": 1}
    tables = {"kernel": {"type": "landau", "coefficient": 0.3}, "initial": start, "time": {"end": 1}}
    return parakin.load_case(
        tables | {"grid": {"points": 28, "length": "auto"}, "applied": {"electric_field": [2, 0, 0]}}, changes
    )


def test_the_defaults_carry_a_maxwellian_off_unchanged(caplog):
    with parakin.Simulation(driven(**{"grid.points": 44})) as simulation:
        simulation.advance(1)
        found = simulation.diagnostics()
    assert [found[key] for key in ("momentum_x", "temperature_x", "temperature_y")] == pytest.approx(
        [2, 1, 1], abs=2e-3
    )
    assert found["step"] < 30 and "edge" not in caplog.text


@pytest.mark.parametrize("time", [{}, {"time.method": "implicit", "time.step": 0.05}])
def test_the_log_form_stays_positive(time, caplog):
    keys = {"scheme.form": "log", "grid.points": 20, "applied.electric_field": [-0.5, 0, 0]}
    with parakin.Simulation(driven(**keys, **time)) as simulation:
        simulation.advance(1)
        found = simulation.diagnostics()
    assert found["momentum_x"] == pytest.approx(-0.5, rel=1e-8)
    assert found["min_f"] > -1e-6 * found["max_f"] and found["step"] < 60 and "retrying" not in caplog.text


@pytest.mark.parametrize("field", [0.5, [1, 0], [1, 0, 0, 0]])
def test_a_field_is_three_numbers(field):
    with pytest.raises(parakin.InputError, match="three numbers"):
        driven(**{"applied.electric_field": field})


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_it_accelerates_particles_that_are_all_on_one_node():
    f = np.zeros((17, 17, 17))
    f[8, 8, 8] = 1.0
    case = {"grid": {"points": 17, "length": 4}, "kernel": {"type": "landau"}}
    with parakin.Collisions(case | {"applied": {"electric_field": ACCELERATION}}) as collisions:
        rate = collisions.rate(f)
        assert [(v * rate).sum() for v in collisions.velocities] == pytest.approx(ACCELERATION)
