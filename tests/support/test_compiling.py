"""The cache of compiled code, on a package of two small files."""

import importlib
import sys

import numba
import numpy as np
import pytest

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
