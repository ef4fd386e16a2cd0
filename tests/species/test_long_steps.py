"""Steps of many collision times, against exact decays and against short steps."""

import math
import shutil
from types import SimpleNamespace

import numpy as np
import pytest
from helpers import relative
from mpi4py import MPI
from plasmas import ELECTRON, assert_conserved, heating_rate, kind, plasma

import parakin
from parakin.parallel.domain import Domain
from parakin.plasma.box import Box
from parakin.species import stepping
from parakin.stepping.long_stages import LongStages

OWNER = SimpleNamespace(remedy="", equation=SimpleNamespace(collision_rate=100.0, dip_allowance=math.inf))


def decayed(slow, shift):
    """One step, of at most 1, of a slow mode and of a stiff one that is a little off its balance."""
    with Domain(Box.cube(4, 8.0), MPI.COMM_WORLD) as domain:
        stages = LongStages(domain, 600, 1.0)
        rates, balance = np.array([slow, slow, 1e3, 1e4]), np.array([0, 0, 1, 1])
        stages.state[...] = first = 1 + shift * balance

        def rate(_, f, out):
            out[...] = rates * (balance - f)

        rate(0, stages.state, stages.rate)
        step, _ = stages.step(OWNER, rate, 1e4, 1.0, 1.0, 1e-4)
        return step, abs(stages.state - balance - (first - balance) * np.exp(-rates * step)).mean()


def test_a_small_shift_of_stiff_modes_does_not_cut_a_long_step():
    step, error = decayed(0.01, 5e-5)
    assert step == 1 and error < 1e-5


@pytest.mark.parametrize(("slow", "shift"), [(0.5, 0), (0.01, 1e-2)])
def test_a_true_error_cuts_it(slow, shift):
    step, error = decayed(slow, shift)
    assert step < 1 and error < 1e-4


@pytest.mark.long
def test_one_pass_costs_less_than_two_errs_no_more_and_resumes(tmp_path, monkeypatch):
    species = {"e": kind(ELECTRON, 330, -1), "d": kind(2, 270)}
    end = 0.15 / heating_rate(*species.values())
    tables = plasma(species, end, 22, scheme={"order": 4}, output={"every": end / 2})
    one = parakin.run(tables, tmp_path / "one")
    (shutil.copytree(tmp_path / "one", tmp_path / "resumed") / "snapshot-0002.h5").unlink()
    parakin.run(tables, tmp_path / "resumed", resume=True)
    monkeypatch.setattr(stepping, "_ONE_PASS_ALLOWED", math.inf)
    two = parakin.run(tables, tmp_path / "two")
    parakin.run(parakin.load_case(tables, {"time.tolerance": 2e-6}), tmp_path / "tight")
    runs = {name: parakin.open_run(tmp_path / name) for name in ("one", "resumed", "two", "tight")}
    assert_conserved(runs["one"].diagnostics)
    assert one.local_evaluations < 0.75 * two.local_evaluations
    for name in species:
        f = {label: run.snapshots[-1].species[name][...] for label, run in runs.items()}
        assert relative(f["resumed"], f["one"]) < 1e-13
        assert relative(f["one"], f["tight"]) < min(relative(f["two"], f["tight"]), 5e-4)
