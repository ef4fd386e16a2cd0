"""However a run is stopped, it loses nothing: resumed, it ends where an unbroken run does."""

import h5py
import pytest
from helpers import contents
from outcomes import COUNTS, assert_same_as_unbroken, assert_same_run, signal_after, with_an_endless_step
from problems import IMEX, PROBLEMS, matrix

import parakin

IN_SPACE = [name for name in PROBLEMS if name.endswith("-line")]


@pytest.fixture
def round_off(name):
    """In space a snapshot holds all that the next step uses, so a resumed run repeats every bit.

    A uniform run finds its earlier coefficients again, and a learned kernel in SI converts its units again.
    """
    return 0 if name in IN_SPACE and name != "si-learned-line" else 1e-13


def checkpoints(folder):
    return list(folder.glob("checkpoint-*.h5"))


@pytest.mark.parametrize("name", matrix("learned", "loss", "si-pair", "loss-line", "si-pair-line"))
def test_each_job_that_is_out_of_wall_time_gains_one_step(tables, unbroken, round_off, tmp_path):
    for step in range(1, unbroken.result.steps + 1):
        assert len(checkpoints(tmp_path)) <= 2
        result = parakin.run(tables, tmp_path, resume=True, wall_time=0)
        assert (result.steps, result.steps_gained) == (step, 1)
        assert result.finished == (step == unbroken.result.steps)
    assert not checkpoints(tmp_path)
    assert_same_as_unbroken(tmp_path, unbroken.folder, round_off)


@pytest.mark.parametrize("name", matrix("landau", "si-fixed", "landau-line", "si-field-line"))
def test_a_run_that_was_killed_drops_the_rows_beyond_its_last_snapshot(tables, unbroken, round_off, copy):
    (copy / "snapshot-0002.h5").unlink()
    (copy / "summary.json").unlink()
    assert parakin.run(tables, copy, resume=True).finished
    assert_same_as_unbroken(copy, unbroken.folder, round_off)


# Automatic boxes have room for the heating that is forecast up to time.end.
WITH_GIVEN_BOXES = [name for name in PROBLEMS if "pair" not in name]


@pytest.mark.parametrize("name", matrix("si-field", "si-learned-line", among=WITH_GIVEN_BOXES))
def test_a_finished_run_can_be_taken_further(tables, unbroken, round_off, tmp_path):
    assert parakin.run(parakin.load_case(tables, {"time.end": float(unbroken.run.times[1])}), tmp_path).finished
    assert parakin.run(tables, tmp_path, resume=True).finished
    assert_same_as_unbroken(tmp_path, unbroken.folder, round_off)


def spoil_one_value(path):
    """Change one of the arrays of f, or of a history."""
    with h5py.File(path, "a") as file:
        names = []
        file.visit(names.append)
        arrays = [name for name in names if getattr(file[name], "ndim", 0) >= 3]
        array = file[arrays[-1]]
        array[(3,) * array.ndim] += 1 + abs(array[...]).max()


@pytest.mark.parametrize("name", matrix("learned", "si-field", "si-landau-line"))
def test_a_damaged_snapshot_is_set_aside_and_made_again(tables, unbroken, round_off, copy):
    spoil_one_value(copy / "snapshot-0002.h5")
    assert parakin.run(tables, copy, resume=True).steps_gained
    assert (copy / "snapshot-0002.h5.damaged").exists()
    assert_same_as_unbroken(copy, unbroken.folder, round_off)


@pytest.mark.parametrize("name", matrix("si-field", "landau-line", among=sorted({*WITH_GIVEN_BOXES} - {*IMEX})))
def test_a_damaged_history_is_set_aside_and_recomputed(tables, unbroken, round_off, tmp_path):
    parakin.run(parakin.load_case(tables, {"time.end": float(unbroken.run.times[1])}), tmp_path)
    spoil_one_value(tmp_path / "history-0001.h5")
    assert parakin.run(tables, tmp_path, resume=True).finished
    assert (tmp_path / "history-0001.h5.damaged").exists()
    assert_same_as_unbroken(tmp_path, unbroken.folder, round_off)


@pytest.mark.parametrize("name", PROBLEMS)
def test_another_plasma_is_not_resumed(tables, copy):
    key = f"species.{list(tables['species'])[-1]}.temperature" if "species" in tables else "initial.temperature"
    before = contents(copy)
    with pytest.raises(parakin.InputError, match=f"{key} was"):
        parakin.run(parakin.load_case(tables, {key: 5.0}), copy, resume=True)
    assert contents(copy) == before


@pytest.mark.parametrize("name", matrix("landau", "si-learned", "si-fixed", "landau-line"))
def test_signals_at_many_moments_lose_nothing(tables, unbroken, round_off, tmp_path):
    calls = 1000
    stops = 0
    while True:
        with signal_after(calls):
            if parakin.run(tables, tmp_path, resume=True).finished:
                break
        calls += calls // 2
        stops += 1
    assert stops > 2
    assert_same_run(tmp_path, unbroken.folder, round_off, ignored=COUNTS)  # the counts include the abandoned work


@pytest.mark.parametrize("name", matrix("landau-line", "si-learned-line", "si-landau-line", among=IN_SPACE))
def test_a_signal_abandons_a_long_step(tables, unbroken, round_off, copy, caplog):
    (copy / "snapshot-0002.h5").unlink()
    halfway = unbroken.run.times[1]
    with signal_after(50_000):
        result = parakin.run(with_an_endless_step(tables), copy, resume=True)
    assert "received SIGTERM" in caplog.text
    assert (result.finished, result.steps_gained, result.time) == (False, 0, halfway)
    columns = unbroken.run.diagnostics
    assert result.evaluations > columns["evaluations"][columns["time"] == halfway]

    parakin.run(tables, copy, resume=True)
    assert_same_run(copy, unbroken.folder, round_off, ignored=COUNTS)
