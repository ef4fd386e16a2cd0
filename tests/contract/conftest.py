import shutil
from functools import cache

import pytest
from outcomes import outcome_of
from problems import PROBLEMS


@pytest.fixture(scope="session")
def unbroken_runs(tmp_path_factory):
    """A function from the name of a problem to its run, which is made once."""
    return cache(lambda name: outcome_of(PROBLEMS[name](), tmp_path_factory.mktemp(name)))


@pytest.fixture
def tables(name):
    return PROBLEMS[name]()


@pytest.fixture
def unbroken(name, unbroken_runs):
    """The whole run of the problem. Other tests share its folder, so change only the `copy`."""
    return unbroken_runs(name)


@pytest.fixture
def copy(unbroken, tmp_path):
    return shutil.copytree(unbroken.folder, tmp_path / "copy")
