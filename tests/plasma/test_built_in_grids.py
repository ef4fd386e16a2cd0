import numpy as np
import pytest
from starting import bulk_of, start_of

import parakin
from parakin.support import shipped

RELEASED_GRIDS = {"gmm": (64, 8), "rm": (64, 8), "bkw": (32, 12)} | dict.fromkeys(
    ["maxwellian", "bimaxwellian", "uniform", "shell", "ring", "beams"], (48, 6)
)


def imbalance(case):
    """Between the masses of the odd/even sublattices, which central differences keep for ever."""
    f = start_of(case)
    masses = np.array([f[i::2, j::2, k::2].sum() for i, j, k in np.ndindex(2, 2, 2)])
    return abs(masses / masses.mean() - 1).max()


@pytest.mark.parametrize(("name", "grid"), RELEASED_GRIDS.items())
def test_a_built_in_keeps_the_grid_that_its_released_runs_resume_on(name, grid):
    loaded = parakin.load_case(name)
    assert (loaded.grid.points, loaded.grid.length) == grid


@pytest.mark.parametrize("name", RELEASED_GRIDS)
def test_a_built_in_leaves_no_checkerboard(name):
    """`rm` keeps the paper's grid, and its file names the points that resolve it."""
    assert imbalance(parakin.load_case(name, {"grid.points": 80} if name == "rm" else {})) < 5e-3


@pytest.mark.parametrize("points", [17, 24, 48])
def test_a_uniform_cube_is_balanced_wherever_its_faces_fall(points):
    assert imbalance(parakin.load_case("uniform", {"grid.points": points, "initial.drift": [0.03, 0.2, 0]})) < 1e-14


@pytest.mark.parametrize("region", ["cube", "ball"])
def test_the_soft_rim_does_not_heat_a_uniform_start(region):
    loaded = parakin.load_case("uniform", {"initial.region": region})
    assert bulk_of(start_of(loaded), 6)[4] == pytest.approx(loaded.initial.temperature, rel=3e-3)


@pytest.mark.long
@pytest.mark.parametrize("name", shipped.cases())
def test_a_built_in_runs_to_its_end_without_a_warning(name, tmp_path, caplog):
    parakin.run(name, tmp_path)
    warnings = [record.message for record in caplog.records if record.levelname == "WARNING"]
    if getattr(parakin.load_case(name).kernel, "file", None) == "ocp-paper":
        (of_the_hole,) = [text for text in warnings if "a hole" in text]
        warnings.remove(of_the_hole)
    assert ["does not resolve" in text for text in warnings] == ([True] if name == "rm" else [])
