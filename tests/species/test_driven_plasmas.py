"""Runaways and a steady source of alphas, against outside values."""

import driven_plasmas
import numpy as np
import pytest
from driven_plasmas import ALPHA_MASS, ASH_SPEED, BIRTH_RATE, NU, RUNAWAY_RATES, runaways
from scipy.constants import e

import parakin
from parakin.species.speed_and_pitch import SpeedAndPitch


def warnings_in(caplog):
    return [record.message for record in caplog.records if record.levelname == "WARNING"]


@pytest.mark.parametrize("field", RUNAWAY_RATES)
def test_the_theory_of_the_figures_has_the_runaway_rates(field):
    case = runaways(field)
    theory = SpeedAndPitch(case.composition, case.fluids, 0, 0.0, 1.5 * case.species["tracers"].loss.above)
    rate, _ = theory.slowest_mode(abs(case.composition.accelerations[0, 2]))
    assert rate / NU == pytest.approx(RUNAWAY_RATES[field], rel=0.02)


@pytest.mark.long
@pytest.mark.parametrize("field", RUNAWAY_RATES)
def test_runaways_reach_a_plateau_at_the_rate_of_a_solution_in_speed_and_pitch(field, tmp_path, caplog):
    result = parakin.run(runaways(field), tmp_path)
    *_, earlier, last = driven_plasmas.runaway_rates(parakin.open_run(tmp_path))
    assert last / RUNAWAY_RATES[field] == pytest.approx(1, abs=0.05)
    assert last / earlier == pytest.approx(1, abs=0.01)
    assert max(result.drift.values()) < 1e-12
    assert not warnings_in(caplog)


@pytest.mark.long
def test_a_steady_source_of_alphas_has_the_slowing_down_distribution_and_its_energy_adds_up(tmp_path, caplog):
    result = parakin.run(driven_plasmas.alphas(), tmp_path)
    run = parakin.open_run(tmp_path)
    assert abs(driven_plasmas.over_slowing_down(run.snapshots[-1]) - 1).max() < 0.03

    powers = driven_plasmas.late_powers(run, ["electrons", "deuterons", "tritons"])
    assert powers.sum() == pytest.approx(BIRTH_RATE * (3.5e6 * e - ALPHA_MASS * ASH_SPEED**2 / 2), rel=0.01)
    assert powers[1:].sum() / powers.sum() == pytest.approx(driven_plasmas.share_of_the_ions(), rel=0.03)
    assert powers[1] / powers[2] == pytest.approx(3.016 / 2.014, rel=0.03)
    assert max(result.drift.values()) < 1e-12
    assert not warnings_in(caplog)


@pytest.mark.long
def test_a_steady_state_costs_little_however_long_it_lasts():
    with parakin.Simulation(driven_plasmas.alphas(end=1e3)) as simulation:
        simulation.advance(3.0)
        steady = simulation.diagnostics()
        simulation.advance(1e3)
        last = simulation.diagnostics()
    assert last["alphas.density"] == pytest.approx(steady["alphas.density"], rel=1e-4)
    assert last["local_evaluations"] < 2.5 * steady["local_evaluations"]
    assert last["alphas.lost"] + last["alphas.density"] == pytest.approx(last["alphas.gained"], rel=1e-13)
    assert np.isclose(last["alphas.gained"], 1e3 * BIRTH_RATE, rtol=1e-13)
