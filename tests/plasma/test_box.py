"""The nodes of a box, whether or not it is a cube."""

import pytest

from parakin.plasma.box import Axis, Box

BRICK = Box((Axis(0.5, -2, 5), Axis(2.0, 3, 2), Axis(0.25, -4, 3)))


@pytest.mark.parametrize(("points", "nodes"), [(4, [-1, -0.5, 0, 0.5]), (5, [-1, -0.5, 0, 0.5, 1])])
def test_a_cube_has_a_node_at_rest(points, nodes):
    cube = Box.cube(points, points / 2)
    assert cube.nodes.tolist() == nodes
    assert (cube.points, cube.spacing, cube.length, cube.cell_volume) == (points, 0.5, points / 2, 0.125)
    assert len({cube, Box.cube(points, points / 2)}) == 1


def test_each_axis_has_its_own_nodes():
    assert [axis.nodes.tolist() for axis in BRICK.axes] == [[-1, -0.5, 0, 0.5, 1], [6, 8], [-1, -0.75, -0.5]]
    assert BRICK.shape == (5, 2, 3)
    assert BRICK.cell_volume == 0.25


@pytest.mark.parametrize("name", ["points", "spacing", "length", "nodes"])
def test_only_a_cube_has_one_size(name):
    with pytest.raises(ValueError, match="not a cube"):
        getattr(BRICK, name)
