"""The cache of compiled code, on a package of two small files."""

import errno
import fcntl
import importlib
import os
import resource
import sys

import numba
import numpy as np
import pytest
from helpers import finish, start

from parakin.support.compiling import compiled_flat

HELPER = "from parakin.support.compiling import inlined\n@inlined\ndef scaled(x):\n    return {} * x\n"
LOOP = """\
from parakin.support.compiling import compiled
from sample.helper import scaled
from sample.sizes import OFFSET
@compiled
def answer(x):
    return scaled(x) + OFFSET
"""


@pytest.fixture
def package(tmp_path, monkeypatch):
    folder = tmp_path / "site/sample"
    folder.mkdir(parents=True)
    for name, text in {"__init__": "", "helper": HELPER.format(2), "sizes": "OFFSET = 1", "loop": LOOP}.items():
        (folder / f"{name}.py").write_text(text)
    monkeypatch.syspath_prepend(folder.parent)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")
    monkeypatch.delenv("XDG_CACHE_HOME", raising=False)
    monkeypatch.setenv("HOME", str(tmp_path / "home"))
    return folder


def start_afresh():
    """The answer for 10, and whether it came from a cache, as a new process would find them."""
    from parakin.support.code_cache import fingerprint

    fingerprint.cache_clear()
    try:
        answer = importlib.import_module("sample.loop").answer
        return answer(10), bool(answer.stats.cache_hits)
    finally:
        for name in [name for name in sys.modules if name.split(".")[0] == "sample"]:
            del sys.modules[name]


def test_a_warm_cache_is_only_read(package, monkeypatch):
    assert start_afresh() == (21, False)
    probes = []
    monkeypatch.setattr("tempfile.TemporaryFile", lambda **where: probes.append(where) or open(__file__))  # noqa: SIM115
    before = {path: path.stat().st_mtime_ns for path in package.rglob("*")}
    assert start_afresh() == (21, True)
    assert not probes and {path: path.stat().st_mtime_ns for path in package.rglob("*")} == before


@pytest.mark.parametrize(("name", "text", "answer"), [("helper", HELPER.format(3), 31), ("sizes", "OFFSET = 5", 25)])
def test_an_edit_to_another_file_renews_the_code(name, text, answer, package):
    start_afresh()
    (package / f"{name}.py").write_text(text)
    assert start_afresh() == (answer, False)


def test_an_unwritable_package_caches_at_home_and_else_nowhere(package, tmp_path, monkeypatch):
    (package / "__pycache__").touch()  # unlike permissions, a file in the folder's place stops root too
    assert [start_afresh(), start_afresh()] == [(21, False), (21, True)]
    assert list((tmp_path / "home").rglob("*.nbi"))
    monkeypatch.setenv("HOME", str(package / "__pycache__"))
    assert [start_afresh(), start_afresh()] == [(21, False), (21, False)]


def test_a_cache_that_was_cut_short_is_compiled_again(package):
    start_afresh()
    (code,) = package.rglob("*.nbc")
    code.write_bytes(code.read_bytes()[:100])
    assert [start_afresh(), start_afresh()] == [(21, False), (21, True)]


def test_flat_code_counts_no_references(tmp_path, monkeypatch):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))

    @compiled_flat
    def copy_row(rows):
        first, second = rows[0], rows[1]
        for k in range(len(first)):
            second[k] = first[k]

    copy_row(rows := np.eye(2))
    assert rows.tolist() == [[1, 0], [1, 0]]
    assert "NRT_incref" not in copy_row.inspect_llvm(copy_row.signatures[0])


def test_two_kinds_of_processor_share_no_file(package, tmp_path):
    """Each fills an empty cache, as it would if both began at once. Then neither can overwrite the other's code."""
    start_afresh()
    own = list(package.rglob("*.nb?"))
    (package / "__pycache__").rename(tmp_path / "aside")
    program = ("-c", "from sample.loop import answer; print(answer(10))")
    other_processor = {"NUMBA_CPU_NAME": "generic", "NUMBA_CACHE_DIR": "", "PYTHONPATH": os.pathsep.join(sys.path)}
    assert finish(start(program=program, env=other_processor))[:2] == (0, "21\n")
    others = list(package.rglob("*.nb?"))
    assert own and others and set(own).isdisjoint(others)


def test_a_full_disk_or_a_lack_of_locks_stops_nothing(package, monkeypatch):
    def no_locks(*_):
        raise OSError(errno.ENOSYS, os.strerror(errno.ENOSYS))

    monkeypatch.setattr(fcntl, "flock", no_locks)
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (2000, limits[1]))
    try:
        on_a_full_disk = start_afresh()
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert [on_a_full_disk, start_afresh(), start_afresh()] == [(21, False), (21, False), (21, True)]


def test_a_hosts_own_functions_are_cached_as_numba_would(package):
    start_afresh()
    (package / "loop.py").write_text("import numba\n@numba.njit(cache=True)\ndef answer(x):\n    return x\n")
    assert start_afresh() == (10, False)
    assert list((package / "__pycache__").glob("loop.answer-*.nbi"))
