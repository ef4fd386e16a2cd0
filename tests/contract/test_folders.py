"""Every run writes the same files, and replaces them only when it is asked to."""

import json

import pytest
from helpers import contents
from outcomes import parts
from problems import IMEX, PROBLEMS

import parakin


@pytest.mark.parametrize("name", PROBLEMS)
def test_the_stored_case_is_the_one_that_ran(tables, unbroken):
    expected = parakin.load_case(tables).as_toml()
    assert parakin.load_case(unbroken.folder / "case.toml").as_toml() == expected
    assert unbroken.run.case.as_toml() == expected


@pytest.mark.parametrize("name", PROBLEMS)
def test_a_run_has_an_index_for_paraview(unbroken):
    assert (unbroken.folder / "snapshots.xdmf").exists()


@pytest.mark.parametrize("name", PROBLEMS)
def test_a_snapshot_holds_little_but_f(unbroken):
    for snapshot in unbroken.run.snapshots:
        f_bytes = sum(part[...].nbytes for part in parts(snapshot).values())
        assert snapshot.path.stat().st_size < f_bytes + 10_000 * max(2, len(parts(snapshot)))


@pytest.mark.parametrize("name", [name for name in PROBLEMS if name not in IMEX])
def test_a_run_is_overwritten_only_when_asked_and_then_whole(tables, copy):
    (copy / "notes.txt").write_text("mine")
    before = contents(copy)
    end = tables["time"]["end"] / 100
    short = parakin.load_case(tables, {"time.end": end, "output.every": end})
    with pytest.raises(parakin.InputError, match="overwrite"):
        parakin.run(short, copy)
    assert contents(copy) == before

    result = parakin.run(short, copy, overwrite=True)
    of_the_old_end = {copy / "snapshot-0002.h5", copy / "history-0002.h5"}
    assert contents(copy).keys() == before.keys() - of_the_old_end | {copy / "history-0001.h5"}
    assert (copy / "notes.txt").read_text() == "mine"
    assert parakin.load_case(copy / "case.toml").time.end == end
    assert json.loads((copy / "summary.json").read_text())["time"] == end
    run = parakin.open_run(copy)
    assert list(run.times) == [0, end]
    assert list(run.diagnostics["step"]) == list(range(result.steps + 1))
    if short.space:
        assert list(run.moments["time"]) == list(run.diagnostics["time"])
    for index in copy.glob("*.xdmf"):
        assert "snapshot-0002" not in index.read_text()
