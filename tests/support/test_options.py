import pytest
from helpers import case

import parakin

CASE = case(8, 4)


@pytest.mark.parametrize(
    "call",
    [
        lambda _: parakin.plan(CASE, "4"),
        lambda _: parakin.plan(CASE, 4, network=None),
        lambda _: parakin.plan(CASE, 4, ranks_per_node=None),
        lambda folder: parakin.scale(CASE, 2, folder),
        lambda folder: parakin.scale(CASE, [1.5], folder),
        lambda folder: parakin.scale(CASE, [1], folder, steps="3"),
        lambda folder: parakin.converge(CASE, 16, folder),
        lambda folder: parakin.run(CASE, folder, wall_time="1:00"),
        lambda folder: parakin.run(CASE, folder, wall_time=float("nan")),
        lambda _: parakin.Collisions(CASE, threads=1.5),
    ],
)
def test_an_option_of_the_wrong_type_is_named(call, tmp_path):
    with pytest.raises(parakin.InputError, match=r"it should be a (list of )?(whole )?number"):
        call(tmp_path / "out")
    assert not list(tmp_path.iterdir())
