"""The keys `spacing` and `box`."""

import tomllib

import numpy as np
import pytest

import parakin

IONS = {"particle": "deuteron", "density": 1e19, "temperature": 100.0}
BOX = [[-4, 4], [-4, 4], [-2, 6]]


def reduced(**grid):
    return {"grid": grid, "kernel": {"type": "landau"}, "initial": {"type": "maxwellian"}}


@pytest.mark.parametrize(
    ("grid", "message"),
    [
        ({"spacing": 0.1, "points": 32}, "grid: spacing asks for a fitted box, and points for a cube"),
        ({"box": BOX, "length": 8}, "box asks for a fitted box, and length for a cube"),
        ({"spacing": "fine"}, r"grid\.spacing: it is 'fine'; give \"auto\""),
        ({"spacing": -1}, r"grid\.spacing: it is -1"),
        ({"spacing": True}, r"grid\.spacing: it is True"),
        ({"spacing": [0.1, 0.1]}, "one for each of vx, vy and vz"),
        ({"spacing": [0.1, 0.15, 0.1]}, r"1\.5, 1, 1\.5 times each; these must be whole numbers"),
        ({"spacing": [0.001, 0.1, 0.1]}, "of at most 16"),
        ({"box": [-4, 4]}, r"grid\.box: give the lowest and the highest"),
        ({"box": [[-4, 4], [4, -4], [0, 1]]}, "vy runs from 4 to -4; give the lower limit first"),
        ({"spacng": 0.1}, "did you mean 'spacing'"),
        ({"given_spacing": 0.1}, "unknown key"),
        ({"spacing": 1e-5}, r"at most 16384; raise grid\.spacing"),
        ({"spacing": 0.9}, r"does not resolve f.*set grid\.spacing to 0\.35 or less"),
        ({"spacing": 0.1, "box": [[0, 4], [-4, 4], [-4, 4]]}, r"does not fit in its box.*wider grid\.box"),
        ({"spacing": 0.1, "box": [[-0.1, 0.1], [-4, 4], [-4, 4]]}, "each axis needs 6"),
    ],
)
def test_bad_input_is_refused_before_any_work(grid, message):
    with pytest.raises(parakin.InputError, match=message):
        parakin.plan(reduced(**grid))


def test_a_flow_so_fast_that_round_off_would_hide_the_temperature_is_refused():
    tables = reduced(spacing="auto")
    tables["initial"]["drift"] = [1e6, 0, 0]
    with pytest.raises(parakin.InputError, match="a frame that moves with it"):
        parakin.plan(tables)


def test_a_change_to_one_kind_of_box_drops_the_keys_of_the_other():
    fitted = parakin.load_case("gmm", ["grid.spacing=AUTO"])
    assert tomllib.loads(fitted.as_toml())["grid"] == {"spacing": "auto", "decomposition": "auto"}
    assert parakin.load_case(fitted, ["time.end=3"]).grid == fitted.grid
    assert parakin.load_case(fitted, ["grid.points=20"]).grid.spacing == 0.4
    with pytest.raises(parakin.InputError, match="leave out one"):
        parakin.load_case("gmm", ["grid.spacing=auto", "grid.points=20"])


def test_a_species_own_keys_come_before_those_of_the_grid():
    species = {"a": IONS, "b": IONS | {"points": 20}, "c": IONS | {"spacing": [2.5e4, 5e4, 5e4]}}
    case = parakin.load_case({"species": species, "grid": {"spacing": 4e4}, "time": {"end": 1e-6}})
    again = parakin.load_case(tomllib.loads(case.as_toml()))
    assert again.as_toml() == case.as_toml()
    with parakin.Simulation(again) as simulation:
        spacings = {name: [np.diff(v.ravel())[0] for v in own.velocities] for name, own in simulation.species.items()}
        assert simulation.species["b"].f.shape == (20, 20, 20)
    assert spacings["a"] == pytest.approx([4e4] * 3)
    assert spacings["c"] == pytest.approx([2.5e4, 5e4, 5e4])


def test_an_automatic_cube_holds_the_drift_across_a_magnetic_field_and_no_more():
    def length(end, electric):
        applied = {"electric_field": electric, "magnetic_field": [0, 0, 4.0]}
        return parakin.load_case(reduced(length="auto") | {"applied": applied, "time": {"end": end}}).grid.length

    assert length(1, [0, 0, 0]) + 2 * 2 * 0.25 < length(1, [1, 0, 0]) == length(100, [1, 0, 0])
    assert length(100, [0, 0, 1]) > 200
