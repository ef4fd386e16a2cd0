"""The scripts of docs/how-to/own-quantities.md and docs/how-to/scan.md."""

import math
import runpy
from pathlib import Path

import numpy as np
import pytest
from helpers import ROOT, case

import parakin
from parakin.plots.labels import Labels
from parakin.plots.observed import observed_figures


@pytest.fixture(autouse=True)
def empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_each_observed_quantity_gets_a_panel_with_its_unit():
    tiny = case(14, 4.0, "bimaxwellian", {"coefficient": 0.03}, time={"end": 0.2}, output={"every": 0.1})
    parakin.run(tiny, "out", observe=lambda own: {"$a_": (2 * own.time, "m"), "b": math.nan, "c": 1, "d": 2})
    figure = observed_figures(Path("out"), Labels(in_si=False))["observed.png"]
    figure.savefig("drawn.png")
    assert [axes.get_ylabel() for axes in figure.axes] == ["$a_ / m", "b", "c", "d"]
    assert figure.axes[0].lines[0].get_xydata().tolist() == [[0, 0], [0.1, 0.2], [0.2, 0.4]]


@pytest.mark.long
def test_the_kurtosis_of_a_flat_top_rises_towards_a_maxwellians(caplog):
    runpy.run_path(ROOT / "examples/own_quantities.py")
    kurtosis = parakin.open_run("runs/tail").observed["kurtosis"]
    of_the_start = 9 / 5 * math.gamma(7 / 4) * math.gamma(3 / 4) / math.gamma(5 / 4) ** 2
    assert kurtosis[0] == pytest.approx(of_the_start, rel=1e-3)
    assert (np.diff(kurtosis) > 0).all() and 2.9 < kurtosis[-1] < 3
    assert Path("runs/tail/observed.png").is_file()
    assert not [record for record in caplog.records if record.levelname == "WARNING"]


@pytest.mark.long
def test_the_scan_of_couplings(caplog):
    found = runpy.run_path(ROOT / "examples/scan.py")
    assert dict(found["scan"].sizes) == {"coupling": 4, "time": 21}
    distance = abs(np.log(found["ratio"]))
    assert distance.isel(time=0).values == pytest.approx(math.log(1.5), rel=1e-3)
    assert (distance.diff("time") < 0).all()
    assert Path("runs/scan/anisotropy.png").is_file()
    assert not [record for record in caplog.records if record.levelname == "WARNING"]
