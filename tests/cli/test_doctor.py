import importlib.util
import shutil
import subprocess
import sys
from pathlib import Path

import numba
import pytest
from helpers import cli, finish, small_case, start

import parakin
from parakin.convolution.fftw_check import check_fftw


def test_doctor_passes_here_and_names_a_wrong_launcher(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert cli("doctor") == 0
    assert "ok     cache" in capsys.readouterr().out
    assert not list(tmp_path.iterdir())
    monkeypatch.setenv("PARAKIN_LAUNCHER", "true")
    assert cli("doctor") == 1
    assert "FAILED launcher" in capsys.readouterr().out


def test_doctor_says_when_no_cache_is_writable(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "file").touch()
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "file"))
    checkup = parakin.doctor()
    assert checkup.ok
    assert "absent cache" in str(checkup) and "NUMBA_CACHE_DIR" in str(checkup)


def test_an_fftw_off_the_library_path_shows_the_loaders_error(tmp_path):
    """A copy of mpi4py-fft whose extension needs a library that the loader cannot find."""
    installed = Path(importlib.util.find_spec("mpi4py_fft").origin).parent
    copy = shutil.copytree(installed, tmp_path / "site/mpi4py_fft")
    (extension,) = copy.glob("fftw/fftw_xfftn.*")
    shared = ["cc", "-shared", "-x", "c", "/dev/null", "-x", "none", "-o"]
    subprocess.run([*shared, tmp_path / "libfftw3_elsewhere.so"], check=True)
    subprocess.run([*shared, extension, f"-L{tmp_path}", "-Wl,--no-as-needed", "-lfftw3_elsewhere"], check=True)
    path = {"PYTHONPATH": ":".join([str(copy.parent), *sys.path])}
    status, _, err = finish(start("run", small_case(tmp_path), "-o", tmp_path / "run", env=path))
    assert status == 1
    assert "libfftw3_elsewhere.so" in err and "LD_LIBRARY_PATH" in err and "reinstall" not in err


def test_a_build_without_fftw_is_told_to_reinstall(monkeypatch):
    monkeypatch.setitem(sys.modules, "mpi4py_fft.fftw.fftw_xfftn", None)
    with pytest.raises(parakin.RunError, match=r"fftw3_threads.*reinstall"):
        check_fftw()


@pytest.mark.long
def test_doctor_fails_where_a_step_goes_wrong(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(parakin.Simulation, "step", lambda simulation, _: simulation.diagnostics())
    checkup = parakin.doctor()
    assert not checkup.ok and "FAILED step" in str(checkup)
