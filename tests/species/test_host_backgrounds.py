"""`Collisions` with a fixed species that differs from cell to cell."""

import numpy as np
import pytest
from helpers import relative
from plasmas import DEUTERON, heating_rate, kind, plasma, thermal_speed
from scipy.constants import atomic_mass, e

import parakin

IONS = kind(DEUTERON, 500, length=2.4e6)
TARGET = kind(3, 1000, fixed=True, length=2.8e6)
# More than are kept between cells, and some of them multiples of each other.
CELLS = [TARGET | {"density": n, "temperature": t} for n, t in [(1e20, 1000), (3e20, 1000), (2e19, 700)]]
CELLS += [TARGET | {"temperature": t} for t in (800, 900, 1100)]


def maxwellian(grid, species):
    variance = thermal_speed(species) ** 2
    squares = sum(v**2 for v in grid.velocities)
    return species["density"] * (2 * np.pi * variance) ** -1.5 * np.exp(-squares / (2 * variance))


@pytest.fixture(scope="module")
def collisions():
    with parakin.Collisions(plasma({"ions": IONS, "target": TARGET}, points=28)) as collisions:
        yield collisions


@pytest.fixture
def f(collisions):
    return {
        "ions": np.array([maxwellian(collisions.species["ions"], IONS) for _ in CELLS]),
        "target": np.array([maxwellian(collisions.fixed_species["target"], cell) for cell in CELLS]),
    }


def test_each_cell_is_heated_by_its_own_background(collisions, f):
    rates = collisions.rate(f)
    squares = sum(v**2 for v in collisions.species["ions"].velocities)
    heating = (rates["ions"] * squares).sum(axis=(1, 2, 3)) / f["ions"][0].sum() * DEUTERON * atomic_mass / (3 * e)
    expected = [heating_rate(IONS, cell) * (cell["temperature"] - IONS["temperature"]) for cell in CELLS]
    assert heating == pytest.approx(expected, rel=1e-2)
    assert not rates["target"].any()


def test_a_cell_advances_as_under_a_case_with_its_background(collisions, f):
    duration = 0.05 / heating_rate(IONS, TARGET)
    f = {name: values[1:3] for name, values in f.items()}
    later = collisions.advance(f, duration)
    with parakin.Collisions(plasma({"ions": IONS, "target": CELLS[2]}, points=28)) as alone:
        expected = alone.advance({"ions": f["ions"][1]}, duration)["ions"]
    assert relative(later["ions"][1], expected) < 1e-8 < 1e-3 < relative(expected, f["ions"][1])
    assert np.array_equal(later["target"], f["target"])


def test_without_its_array_the_background_is_that_of_the_case_again(collisions, f):
    expected = collisions.rate({name: values[[0, 2]] for name, values in f.items()})["ions"][0]
    found = collisions.rate({"ions": f["ions"][0]})
    assert list(found) == list(collisions.species) == ["ions"]
    assert relative(found["ions"], expected) < 1e-8


def test_a_cell_with_only_a_background_stays_empty(collisions, f):
    assert not collisions.advance({"ions": 0 * f["ions"], "target": f["target"]}, 1.0)["ions"].any()


def test_a_bad_background_is_named(collisions, f):
    with pytest.raises(parakin.InputError, match="each of ions; it may also have one for target"):
        collisions.rate({"target": f["target"]})
    with pytest.raises(parakin.InputError, match="different leading axes"):
        collisions.rate(f | {"target": f["target"][:2]})
    f["target"][4] = 0
    with pytest.raises(parakin.InputError, match=r'f\["target"\]\[4\] has no positive mass'):
        collisions.rate(f)
