"""The prime-factor transform against numpy's."""

import numpy as np
import pytest
from helpers import relative

from parakin.convolution.plans import PrimeFactorTransform
from parakin.parallel.lengths import fast_length


@pytest.mark.parametrize("least", [1, 7, 45, 64, 95, 143, 209, 2047])
def test_a_batch_is_transformed_and_comes_back(least):
    transform = PrimeFactorTransform(fast_length(least))
    real, imaginary = np.random.default_rng(0).standard_normal((2, 2, transform.length, 3))
    lines = real + 1j * imaginary
    batch = np.empty_like(lines)
    batch[:, transform.node_places] = lines
    transform.plan(batch)()
    assert relative(batch[:, transform.frequency_places], np.fft.fft(lines, axis=1)) < 1e-14
    transform.plan(batch, inverse=True)()
    assert relative(batch[:, transform.node_places], transform.length * lines) < 1e-14


def test_fast_lengths_waste_little():
    assert all(least <= fast_length(least) < 1.11 * least for least in range(20, 4100))
