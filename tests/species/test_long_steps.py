"""Steps of many collision times, against exact decays and against short steps."""

import math
import shutil
from types import SimpleNamespace

import numpy as np
import pytest
from helpers import history, relative
from mpi4py import MPI
from plasmas import ELECTRON, assert_conserved, heating_rate, kind, plasma, temperature

import parakin
from parakin.parallel.domain import Domain
from parakin.plasma.box import Box
from parakin.stepping.stages import Stages
from parakin.terms.cell import Cell


def decayed(slow, shift):
    """One step, of at most 1, of a slow mode and of a stiff one that is a little off its balance."""
    with Domain(Box.cube(4, 8.0), MPI.COMM_WORLD) as domain:
        cell = Cell([domain], [0])
        stages = Stages(SimpleNamespace(cell=cell, pace=100.0, drag_rate=0.0, dip_allowance=math.inf), 600, 1.0)
        rates, balance = np.array([slow, slow, 1e3, 1e4]), np.array([0, 0, 1, 1])
        cell.split(stages.state)[0][...] = first = 1 + shift * balance

        def rate(_, f, out):
            cell.split(out)[0][...] = rates * (balance - cell.split(f)[0])

        rate(0, stages.state, stages.rate)
        step, _ = stages.step(rate, 1e4, 1.0, 1.0, 1e-4)
        return step, abs(cell.split(stages.state)[0] - balance - (first - balance) * np.exp(-rates * step)).mean()


def test_a_small_shift_of_stiff_modes_does_not_cut_a_long_step():
    step, error = decayed(0.01, 5e-5)
    assert step == 1 and error < 1e-5


@pytest.mark.parametrize(("slow", "shift"), [(0.5, 0), (0.01, 1e-2)])
def test_a_true_error_cuts_it(slow, shift):
    step, error = decayed(slow, shift)
    assert step < 1 and error < 1e-4


@pytest.mark.long
def test_steps_of_many_collision_times_agree_with_short_ones_and_resume(tmp_path):
    species = {"e": kind(ELECTRON, 330, -1), "d": kind(2, 270)}
    end = 0.15 / heating_rate(*species.values())
    tables = plasma(species, end, 22, scheme={"order": 4}, output={"every": end / 2})
    parakin.run(tables, tmp_path / "long")
    (shutil.copytree(tmp_path / "long", tmp_path / "resumed") / "snapshot-0002.h5").unlink()
    parakin.run(tables, tmp_path / "resumed", resume=True)
    parakin.run(parakin.load_case(tables, {"time.tolerance": 2e-6}), tmp_path / "tight")
    runs = {name: parakin.open_run(tmp_path / name) for name in ("long", "resumed", "tight")}
    assert_conserved(runs["long"].diagnostics)
    for name in species:
        f = {label: run.snapshots[-1].species[name][...] for label, run in runs.items()}
        assert relative(f["resumed"], f["long"]) < 1e-13
        assert relative(f["long"], f["tight"]) < 5e-4


def test_implicit_steps_of_many_collision_times_exchange_heat_as_backward_euler_does():
    species = {"e": kind(0.02, 330, -1), "d": kind(2, 270)}
    step = 0.25 / heating_rate(*species.values())  # twelve collision times of the electrons
    tables = plasma(species, points=20, scheme={"form": "log"})
    with parakin.Simulation(tables | {"time": {"end": 3 * step, "step": step, "method": "implicit"}}) as simulation:
        assert_conserved(columns := history(simulation, 3 * step))
    electrons, ions = (temperature(columns, name) for name in species)
    assert electrons - ions == pytest.approx(60 / 1.5 ** np.arange(4), rel=0.03)  # the gap closes at twice that rate
