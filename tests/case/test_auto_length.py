import numpy as np
import pytest
from helpers import case
from starting import gaussian, start_of, write_field, write_particles

import parakin
from parakin.case.settings import variants_of

SHAPES = [
    *({"type": name} for name in variants_of("initial") if name != "file"),
    {"type": "uniform", "region": "ball"},
    {"type": "bimaxwellian", "anisotropy": 0.1},
    {"type": "beams", "mach": 4, "drift": [0, 0, 0.5]},
    {"type": "ring", "drift": [-1e6, 3e5, 0], "temperature": 1e12, "mass": 1e20},
]


def auto(initial, order=2, points=24, **tables):
    scheme = {"form": "gradient" if order > 2 else "log", "order": order}
    return parakin.load_case(case(points, "auto", initial, scheme=scheme, **tables))


def edge_share(initial, length, order):
    f, layers = start_of(case(24, length, initial)), order // 2 + 1
    peak = f.max()
    f[layers:-layers, layers:-layers, layers:-layers] = 0
    return f.max() / peak


@pytest.mark.parametrize("order", [2, 8])
@pytest.mark.parametrize("initial", SHAPES, ids=str)
def test_the_box_holds_the_start_and_its_maxwellian_and_little_more(initial, order):
    loaded = auto(initial, order)
    final = {"type": "maxwellian", "temperature": loaded.initial.temperature, "drift": loaded.initial.drift}

    def share(length):
        return max(edge_share(shape, length, order) for shape in (initial, final))

    assert share(loaded.grid.length) < 1e-5 < share(0.8 * loaded.grid.length)


@pytest.mark.parametrize("order", [2, 8])
@pytest.mark.parametrize("kind", ["snapshot", "trajectory"])
def test_the_box_holds_a_start_from_a_file(kind, order, tmp_path):
    shape = {"type": "bimaxwellian", "anisotropy": 2, "temperature": 1e12, "drift": [0, -1e6, 0]}
    if kind == "snapshot":
        path = write_field(tmp_path / "f.h5", start_of(case(48, 2.4e7, shape)), 2.4e7)
    else:
        spread = 1e6 * np.sqrt([1.2, 1.2, 0.6])
        path = write_particles(tmp_path / "f.h5", np.random.default_rng(0).normal(shape["drift"], spread, (4000, 3)))
    length = auto({"file": str(path)}, order).grid.length
    assert edge_share({"file": str(path)}, length, order) < 1e-5
    assert length == pytest.approx(auto(shape, order).grid.length, rel=0.15)


def test_the_length_follows_the_start_and_the_order_but_not_the_points():
    loaded = auto("maxwellian")
    assert auto("maxwellian", points=200).grid.length == loaded.grid.length
    hotter = parakin.load_case(parakin.load_case(loaded, {"grid.points": 32}), {"initial.temperature": 100 * 0.433 / 3})
    assert hotter.grid.length == pytest.approx(10 * loaded.grid.length)
    higher = parakin.load_case(loaded, ["scheme.form=gradient", "scheme.order=8"])
    assert higher.grid.length == auto("maxwellian", 8).grid.length > loaded.grid.length
    fixed = parakin.load_case(loaded, {"grid.length": loaded.grid.length})
    assert parakin.load_case(fixed, {"initial.temperature": 9}).grid.length == loaded.grid.length
    assert parakin.load_case("maxwellian", ["grid.length=Auto"]).grid.length == loaded.grid.length


def test_a_run_stores_the_number_warns_of_nothing_and_resumes(tmp_path, caplog):
    tables = case(24, "auto", {"type": "beams", "drift": [0.2, 0, 0]}, time={"end": 0.5})
    parakin.run(tables, tmp_path)
    assert f"length = {parakin.load_case(tables).grid.length}\n" in (tmp_path / "case.toml").read_text()
    parakin.run(tables | {"time": {"end": 1.0}}, tmp_path, resume=True)
    assert list(parakin.open_run(tmp_path).times) == [0, 0.5, 1]
    assert not [record for record in caplog.records if record.levelname == "WARNING"]


@pytest.mark.long
@pytest.mark.parametrize("order", [2, 4, 6, 8])
@pytest.mark.parametrize("name", ["gmm", "bimaxwellian", "beams", "ring", "shell"])
def test_no_edge_warning_on_the_way_to_the_maxwellian(name, order, caplog):
    with parakin.Simulation(auto(name, order, 24 if order == 2 else 40)) as simulation:
        simulation.advance(20.0)
    assert "edge" not in caplog.text


def test_where_auto_has_no_meaning(tmp_path):
    np.save(tmp_path / "f.npy", np.ones((24,) * 3))
    with pytest.raises(parakin.InputError, match=r'"auto".*f\.npy holds values but not their velocities'):
        auto({"file": str(tmp_path / "f.npy")})
    with pytest.raises(parakin.InputError, match=r'"auto".*no spread'):
        auto({"file": str(write_particles(tmp_path / "f.h5", np.ones((9, 3))))})
    with pytest.raises(parakin.InputError, match="cannot see a start function"):
        parakin.Simulation(parakin.load_case({"grid": {"points": 8, "length": "auto"}}), start=gaussian)
    with pytest.raises(parakin.InputError, match='a number, or "auto"'):
        parakin.load_case("gmm", ["grid.length=automatic"])


def test_the_operator_alone_has_no_start_to_fit_a_box_to():
    with pytest.raises(parakin.InputError, match="cannot see a start"):
        parakin.Collisions({"grid": {"points": 8, "length": "auto"}})
