"""In Jupyter, results show as they print, and an interrupt leaves the run resumable and the kernel alive."""

import html
import signal
import sys
from types import SimpleNamespace

import pytest
from helpers import ROOT, case

import parakin
from parakin.parallel.launcher import fresh_environment

TINY = case(14, 4.0, "bimaxwellian", {"coefficient": 0.03}, time={"end": 0.3}, output={"every": 0.1})
SLOW = """
def slow(simulation):
    if simulation.time == 0.1:
        print("now", flush=True)
        time.sleep(3)
    return {}
"""


def interrupting(simulation):
    if simulation.time == 0.1:
        signal.raise_signal(signal.SIGINT)
    return {"one": 1}


def test_an_interrupt_in_a_notebook_is_raised_once_the_run_is_saved(tmp_path, monkeypatch, capsys):
    assert not parakin.run(TINY, tmp_path / "script", observe=interrupting).finished
    assert capsys.readouterr().out == ""

    monkeypatch.setitem(sys.modules, "IPython", SimpleNamespace(get_ipython=lambda: SimpleNamespace(kernel=True)))
    handler = signal.getsignal(signal.SIGINT)
    with pytest.raises(KeyboardInterrupt, match="resume=True"):
        parakin.run(TINY, tmp_path / "out", observe=interrupting)
    assert "solving" in capsys.readouterr().out and signal.getsignal(signal.SIGINT) is handler
    result = parakin.run(TINY, tmp_path / "out", observe=interrupting, resume=True)
    assert result.finished and result.steps_gained < result.steps
    assert list(parakin.open_run(tmp_path / "out").observed["time"]) == [0, 0.1, 0.2, 0.3]


def test_results_show_as_they_print():
    run = parakin.open_run(ROOT / "tests/released/0.2.0/species-line")
    shown = {"heat_flux": run, "velocities, from": run.snapshots[0], "viscosity": parakin.transport(TINY)}
    shown["[species."] = run.case
    for words, result in shown.items():
        assert words in result._repr_mimebundle_(include=None, exclude=None)["text/plain"]
        assert str(result) in html.unescape(result._repr_html_())


@pytest.mark.long
def test_a_real_kernel_survives_an_interrupt(tmp_path):
    from jupyter_client.manager import start_new_kernel

    manager, client = start_new_kernel(startup_timeout=120, cwd=str(tmp_path), env=fresh_environment())
    messages = []

    def execute(code, interrupt_at=None):
        def note(message):
            messages.append(message["content"])
            if interrupt_at and interrupt_at in message["content"].get("text", ""):
                manager.interrupt_kernel()

        messages.clear()
        return client.execute_interactive(code, output_hook=note, timeout=300, stop_on_error=False)["content"]

    try:
        execute(f"import parakin, time; case = {TINY!r}")
        execute(SLOW)
        reply = execute("for name in 'ab':\n    parakin.run(case, name, observe=slow)", interrupt_at="now")
        assert reply["ename"] == "KeyboardInterrupt" and not (tmp_path / "b").exists()
        assert any("solving" in message.get("text", "") for message in messages)
        assert execute("parakin.run(case, 'a', observe=slow, resume=True)")["status"] == "ok"
        (shown,) = (message["data"] for message in messages if "data" in message)
        assert shown["text/plain"].startswith("reached t = 0.3") and shown["text/html"].startswith("<pre")
    finally:
        client.stop_channels()
        manager.shutdown_kernel(now=True)
    assert list(parakin.open_run(tmp_path / "a").observed["time"]) == [0, 0.1, 0.2, 0.3]
