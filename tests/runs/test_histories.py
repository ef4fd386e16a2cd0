"""The integrator's history lies beside the newest snapshots, and is recomputed where that is cheap."""

import shutil
import signal

import pytest
from helpers import case, contents, last_f, relative
from mpi4py import MPI
from outcomes import assert_same_as_unbroken, outcome_of

import parakin
from parakin.runs import running
from parakin.runs.resuming import find_restart
from parakin.simulation.solver import Solver

TOLERANCE = 1e-5
QUICK = case(12, 4, "bimaxwellian", time={"end": 1.0, "tolerance": TOLERANCE}, output={"every": 0.25})
COSTLY = QUICK | {"output": {"every": 0.25, "checkpoint_seconds": 1e-9}}  # no work may be repeated


@pytest.fixture(scope="module")
def runs(tmp_path_factory):
    folder = tmp_path_factory.mktemp("runs")
    parakin.run(QUICK, folder / "quick")
    parakin.run(COSTLY, folder / "costly")
    return folder


def cut_back(source, folder, kept):
    """A copy of a run with only its first snapshots."""
    shutil.copytree(source, folder)
    for path in sorted(folder.glob("snapshot-*.h5"))[kept:]:
        path.unlink()
    return folder


def histories(folder):
    return sorted(path.name for path in folder.glob("history-*"))


def warns_of_history(outcome):
    return any("history" in warning and "time.tolerance" in warning for warning in outcome.warnings)


def test_a_quick_run_writes_only_the_last_history_and_a_costly_one_keeps_two(runs):
    assert histories(runs / "quick") == ["history-0004.h5"]
    assert histories(runs / "costly") == ["history-0003.h5", "history-0004.h5"]


def test_a_slow_run_writes_its_histories_whatever_its_checkpoints(tmp_path, monkeypatch):
    monkeypatch.setattr(running, "_LONGEST_REPLAY", 0.0)
    parakin.run(QUICK, tmp_path)
    assert histories(tmp_path) == ["history-0003.h5", "history-0004.h5"]


def test_a_costly_run_falls_back_exactly_from_a_damaged_newest_snapshot(runs, tmp_path):
    folder = shutil.copytree(runs / "costly", tmp_path / "run")
    (folder / "snapshot-0004.h5").write_text("damaged")
    parakin.run(COSTLY, folder, resume=True)
    assert_same_as_unbroken(folder, runs / "costly", 1e-13)


def test_a_costly_history_that_is_gone_is_replaced_with_a_warning(runs, tmp_path):
    folder = cut_back(runs / "costly", tmp_path / "run", 3)
    assert warns_of_history(outcome_of(COSTLY, folder, resume=True))
    assert 1e-12 < relative(last_f(folder), last_f(runs / "costly")) < 10 * TOLERANCE


def test_recomputing_a_history_is_quiet_and_changes_no_file(runs, tmp_path, caplog):
    folder = cut_back(runs / "quick", tmp_path / "run", 3)
    (folder / "snapshot-0000.h5").unlink()  # so that it begins with the start, whose coarse grid gets a warning
    before = contents(folder)
    _, restart, leftovers = find_restart(folder, parakin.load_case(QUICK), MPI.COMM_SELF)
    assert len(restart.history) == len(restart.state.history_times) > 0
    assert not leftovers.damaged
    assert not [record for record in caplog.records if record.levelname == "WARNING"]
    assert contents(folder) == before


def test_a_history_is_recomputed_through_the_output_times_of_earlier_jobs(tmp_path):
    for end, every in ((0.3, 0.3), (0.6, 0.25)):
        parakin.run(parakin.load_case(QUICK, {"time.end": end, "output.every": every}), tmp_path / "run", resume=True)
    shutil.copytree(tmp_path / "run", tmp_path / "bare", ignore=shutil.ignore_patterns("history-*"))
    for name in ("run", "bare"):
        parakin.run(QUICK, tmp_path / name, resume=True)
    assert_same_as_unbroken(tmp_path / "bare", tmp_path / "run", 1e-13)


def test_a_replay_that_leads_to_another_f_is_not_used(runs, tmp_path):
    folder = cut_back(runs / "quick", tmp_path / "run", 3)
    parakin.run(parakin.load_case(QUICK, {"initial.mass": 1 + 1e-7, "time.end": 0.01}), tmp_path / "other")
    shutil.copy(tmp_path / "other/snapshot-0000.h5", folder)
    assert warns_of_history(outcome_of(QUICK, folder, resume=True))


def test_the_history_of_another_snapshot_is_not_used(runs, tmp_path):
    folder = cut_back(runs / "costly", tmp_path / "run", 4)
    shutil.copy(folder / "history-0004.h5", folder / "history-0003.h5")
    assert warns_of_history(outcome_of(COSTLY, folder, resume=True))
    assert (folder / "history-0003.h5.damaged").exists()


def test_histories_that_no_snapshot_needs_are_dropped(runs, tmp_path):
    folder = cut_back(runs / "costly", tmp_path / "run", 2)
    parakin.run(parakin.load_case(QUICK, {"time.end": 0.5}), folder, resume=True)
    assert histories(folder) == ["history-0002.h5"]


def test_sigterm_ends_a_replay_and_changes_no_file(runs, tmp_path, monkeypatch):
    def signalled(solver, until):
        steps.append(until)
        signal.raise_signal(signal.SIGTERM)
        return step(solver, until)

    folder = cut_back(runs / "quick", tmp_path / "run", 3)
    before = contents(folder)
    steps = []
    step = Solver.step
    monkeypatch.setattr(Solver, "step", signalled)
    outcome = outcome_of(QUICK, folder, resume=True)
    assert (len(steps), outcome.result.finished) == (1, False)
    assert not warns_of_history(outcome)
    assert contents(folder) == before
