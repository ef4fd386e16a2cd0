import numba
import numpy as np

from parakin.support.lanes import larger, largest, load_first, logarithm, size, store_first, total


@numba.njit
def logarithms(values, out, count):
    for k in range(0, count, 8):
        store_first(out, k, count - k, logarithm(load_first(values, k, count - k)))


@numba.njit
def folds(values, count):
    lanes = load_first(values, 0, count)
    return total(2.0 * size(lanes) - lanes / 4.0), largest(larger(lanes, -1.0))


def test_the_logarithm_is_right_to_round_off_and_writes_no_further_than_asked():
    rng = np.random.default_rng(0)
    values = np.concatenate([10.0 ** rng.uniform(-300, 300, 5000), rng.uniform(0.5, 2, 5000), [1, 2**-0.5, 2**0.5, 7]])
    out = np.full_like(values, -7)
    logarithms(values, out, len(values) - 1)
    assert (abs(out - np.log(values)) <= 2.5 * np.spacing(abs(np.log(values))))[:-1].all()
    assert out[-1] == -7


def test_lanes_past_the_count_are_zero():
    values = np.array([1.0, -2, 4, np.nan, 9, 9, 9, 9])
    assert folds(values, 3) == (14 - 3 / 4, 4)
