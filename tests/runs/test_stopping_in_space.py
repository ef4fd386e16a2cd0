import pytest
from long_step import endless_step, run_until_signalled

import parakin


@pytest.mark.parametrize("units", ["reduced", "SI"])
def test_a_signal_abandons_a_long_step(units, tmp_path, caplog):
    result = run_until_signalled(endless_step(units, 3), tmp_path, caplog)
    assert "received SIGTERM" in caplog.text
    assert (result.finished, result.steps, result.time) == (False, 0, 0)
    assert result.evaluations > 0


@pytest.mark.parametrize("units", ["reduced", "SI"])
def test_a_run_that_stopped_within_a_step_resumes_as_if_unbroken(units, tmp_path, caplog):
    case = endless_step(units, 3)
    short = {"time.end": 1e-3 * case.time.end, "time.tolerance": 1e-4}
    for name in ("broken", "whole"):
        parakin.run(parakin.load_case(case, short), tmp_path / name)
    assert not run_until_signalled(case, tmp_path / "broken", caplog, resume=True).steps_gained
    for name in ("broken", "whole"):
        parakin.run(parakin.load_case(case, short | {"time.end": 2e-3 * case.time.end}), tmp_path / name, resume=True)
    found, expected = (parakin.open_run(tmp_path / name).diagnostics for name in ("broken", "whole"))
    assert list(found["entropy"]) == list(expected["entropy"])
