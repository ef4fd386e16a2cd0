"""These tests run on four ranks, through tests/run. pytest-mpi would skip them silently otherwise."""

import os
from pathlib import Path

import pytest
from mpi4py import MPI


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    report = yield
    if report.skipped:
        report.outcome, report.longrepr = "failed", "an MPI test was skipped; start these with tests/run"
    return report


@pytest.hookimpl(trylast=True)
def pytest_configure(config):
    if MPI.COMM_WORLD.rank:
        config.pluginmanager.get_plugin("terminalreporter")._tw._file = open(os.devnull, "w")  # noqa: SIM115


@pytest.fixture
def shared_path(tmp_path):
    return Path(MPI.COMM_WORLD.bcast(str(tmp_path)))
