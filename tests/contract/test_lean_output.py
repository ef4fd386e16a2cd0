"""Single precision and planes, against the same run with whole snapshots."""

from functools import cache

import h5py
import numpy as np
import pytest
from outcomes import assert_same_table, parts
from problems import PROBLEMS, matrix

import parakin
from parakin.plots.run import snapshot_figure

NAMES = matrix("landau", "si-pair", "landau-line", "si-pair-line")
AXES = ("vx", "vy", "vz")


@pytest.fixture(scope="module")
def lean_runs(tmp_path_factory):
    @cache
    def lean_run(name, between):
        case = parakin.load_case(PROBLEMS[name](), {"output.between": between})
        return parakin.open_run(parakin.run(case, tmp_path_factory.mktemp(between)).path)

    return lean_run


@pytest.mark.parametrize("between", ["single", "planes"])
@pytest.mark.parametrize("name", NAMES)
def test_only_the_snapshots_between_the_ends_differ(name, between, lean_runs, unbroken):
    run = lean_runs(name, between)
    assert [snapshot.holds for snapshot in run.snapshots] == ["whole", between, "whole"]
    assert list(run.times) == list(unbroken.run.times)
    assert_same_table(run.diagnostics, unbroken.run.diagnostics, 1e-13, ["wall_seconds"])
    for species, f in parts(unbroken.run.snapshots[-1]).items():
        np.testing.assert_allclose(parts(run.snapshots[-1])[species][...], f[...], rtol=0, atol=1e-13 * f[...].max())


@pytest.mark.parametrize("name", NAMES)
def test_single_precision_is_f_rounded_in_half_the_bytes(name, lean_runs, unbroken):
    snapshot = lean_runs(name, "single").snapshots[1]
    whole = {species: f[...] for species, f in parts(unbroken.run.snapshots[1]).items()}
    for species, f in whole.items():
        np.testing.assert_allclose(parts(snapshot)[species][...], f, rtol=2**-24, atol=1e-13 * f.max())
    assert snapshot.path.stat().st_size < sum(f.nbytes for f in whole.values()) / 2 + 10_000 * max(2, len(whole))


@pytest.mark.parametrize("name", NAMES)
def test_planes_and_marginals_are_those_of_f(name, lean_runs, unbroken):
    snapshot = lean_runs(name, "planes").snapshots[1]
    for species, whole in parts(unbroken.run.snapshots[1]).items():
        f = whole[...]
        x, y, z = (int(abs(nodes).argmin()) for nodes in whole.velocities)
        spacings = np.array([nodes[1] - nodes[0] for nodes in whole.velocities])
        for index in (np.s_[..., z], np.s_[..., 2:5, y - f.shape[-2], ::2], np.s_[..., x, 3, :]):
            np.testing.assert_allclose(parts(snapshot)[species][index], f[index], rtol=0, atol=1e-13 * f.max())
        with h5py.File(snapshot.path) as file:
            for axis, others in zip(AXES, [(-2, -1), (-3, -1), (-3, -2)], strict=True):
                expected = f.sum(axis=others) * spacings[list(others)].prod()
                np.testing.assert_allclose(file[f"{species}/marginal_{axis}"], expected, atol=1e-12 * expected.max())


def images(path):
    return [mesh.get_array() for axes in snapshot_figure(path).axes if axes.get_title() for mesh in axes.collections]


@pytest.mark.parametrize("between", ["single", "planes"])
@pytest.mark.parametrize("name", NAMES)
def test_the_images_are_those_of_the_whole_f(name, between, lean_runs, unbroken):
    expected = images(unbroken.run.snapshots[1].path)
    assert expected
    for found, image in zip(images(lean_runs(name, between).snapshots[1].path), expected, strict=True):
        np.testing.assert_allclose(found, image, rtol=0, atol=1e-4 * abs(image).max())  # a faint wave is a difference


@pytest.mark.parametrize("between", ["single", "planes"])
@pytest.mark.parametrize("name", NAMES)
def test_the_plan_has_the_size_of_one_more_snapshot(name, between, tables, lean_runs):
    end = tables["time"]["end"]
    keys = {"output.between": between} | ({"output.moments_every": end / 6} if "space" in tables else {})
    fewer, more = (parakin.plan(parakin.load_case(tables, keys | {"output.every": end / n})).disk for n in (2, 3))
    snapshots = lean_runs(name, between).snapshots
    first, second = (
        sum(np.prod(list(map(len, own.velocities))) for own in parts(each).values()) for each in snapshots[:2]
    )
    size = snapshots[1].path.stat().st_size * first / second  # a plan knows only the fitted boxes of the start
    assert 0.9 * size < more - fewer < (1.1 if between == "single" else 2) * size  # it allows two planes for each axis
