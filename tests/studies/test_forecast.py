from types import SimpleNamespace

import pytest

import parakin
from parakin.studies.forecast import Forecast

POINTS = [16, 24, 32, 48, 64]


def forecast(error, exact, points):
    """That from the first three grids, if a grid errs by `error` of its points."""

    def measure(runs):
        errors = [error(run.case.grid.points) for run in runs]
        return [{"time": 1.0, "l1": errors[0] if exact else errors[0] - errors[1]}]

    runs = [SimpleNamespace(case=parakin.load_case("bkw", {"grid.points": n})) for n in POINTS[:3]]
    return Forecast(POINTS, 2, exact, measure).errors(points, runs)[1.0]


def test_a_power_law_is_forecast_exactly_and_the_reference_takes_its_neighbours_error():
    assert forecast(lambda n: n**-2, True, 64) == pytest.approx(64**-2)
    for points in (48, 64):
        assert forecast(lambda n: n**-2, False, points) == pytest.approx(48**-2 - 64**-2)


@pytest.mark.parametrize("exact", [True, False])
def test_the_forecast_follows_errors_that_still_fall_faster_than_the_order(exact):
    def error(n):
        return n**-2 + 3e5 * n**-6

    truth = error(48) if exact else error(48) - error(64)
    assert forecast(error, exact, 48) == pytest.approx(truth, rel=0.2)
