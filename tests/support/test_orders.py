import math

import numpy as np
import pytest

from parakin.support.orders import fitted_order, plain_slope, reference_error

SPACINGS = 1 / np.array([8, 12, 16, 20, 24, 28])
FINEST = 1 / 32


@pytest.mark.parametrize("order", [0.5, 1, 2, 8])
@pytest.mark.parametrize("unit", [1e-15, 1, 1e15])
def test_the_fit_finds_a_power_law_that_the_plain_slope_overstates(order, unit):
    errors = 1e-3 * ((SPACINGS / FINEST) ** order - 1)
    assert fitted_order(unit * SPACINGS, errors, unit * FINEST) == pytest.approx(order)
    assert reference_error(unit * SPACINGS, errors, unit * FINEST) == pytest.approx(1e-3)
    assert plain_slope(unit * SPACINGS, errors) > order + 0.2


def test_an_unresolved_grid_spoils_neither_the_order_nor_the_error_of_the_reference():
    errors = 1e-3 * ((SPACINGS / FINEST) ** 2 - 1)
    errors[0] *= 10
    assert fitted_order(SPACINGS, errors, FINEST) == pytest.approx(2)
    assert reference_error(SPACINGS, errors, FINEST) == pytest.approx(1e-3)


def test_runs_that_diverge_are_told_though_they_near_the_reference():
    errors = 1e-3 * (1 - FINEST / SPACINGS)
    assert fitted_order(SPACINGS, errors, FINEST) == pytest.approx(-1)
    assert math.isnan(reference_error(SPACINGS, errors, FINEST))
    assert math.isnan(fitted_order(SPACINGS, errors[::-1], FINEST))
