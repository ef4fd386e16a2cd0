"""What no local evaluation can beat on this machine: copying f, or its arithmetic at the peak rate."""

from collections.abc import Callable

import numpy as np

from parakin.support.arrays import Array
from parakin.support.compiling import compiled_flat
from parakin.support.simd import WIDTH, load, store
from parakin.support.splines import TAPS

# Operations on a node in the log form, counted in its loops. A product and a sum together count as one.
STENCILS = {"logarithm": 20, "sources": 29, "flux": 12, "sums": 18, "correction": 16, "divergence": 6}
CHAINS = 6  # of vectors; that many keep a core's pipelines full, and fit its registers


def operations(ratio: int) -> float:
    """On a node, with three sets of coefficients. The flux takes all nine parts, and the correction six again."""
    blend = 3 * 9
    if ratio == 1:
        return sum(STENCILS.values()) + blend
    along_z = TAPS + np.ceil((WIDTH - 1) / ratio)  # the nodes of a vector begin at different taps
    slope = 10
    interpolation = (9 + 6) * (along_z + TAPS / ratio) + 9 * TAPS / ratio**2
    return sum(STENCILS.values()) + blend / ratio**3 + interpolation + slope


@compiled_flat
def _multiply_and_add(values: Array, rounds: int) -> None:
    a, b, c = load(values, 0), load(values, WIDTH), load(values, 2 * WIDTH)
    d, e, f = load(values, 3 * WIDTH), load(values, 4 * WIDTH), load(values, 5 * WIDTH)
    for _ in range(rounds):
        a, b, c = 0.5 * a + 1.0, 0.5 * b + 1.0, 0.5 * c + 1.0
        d, e, f = 0.5 * d + 1.0, 0.5 * e + 1.0, 0.5 * f + 1.0
    store(values, 0, a + b + c + d + e + f)


def limit_of(points: int, ratio: int) -> dict[str, Callable[[], object]]:
    """The two tasks, for a grid of this size."""
    f = np.ones(points**3)
    out = np.ones_like(f)
    values = np.linspace(0, 1, CHAINS * WIDTH)
    rounds = int(operations(ratio) * f.size / values.size)
    return {"copy": lambda: np.copyto(out, f), "arithmetic": lambda: _multiply_and_add(values, rounds)}
