"""The trainable form of `kernels.coupled`: a sum of fixed shapes, whose weights vary smoothly with log Gamma."""

import itertools
import math

import numpy as np
import torch
from torch import Tensor, nn

from parakin.kernels.coupled import LANDAU_POWER, Coupled, bernstein, radial_functions
from parakin.kernels.onset import Overshoot
from parakin.support.arrays import Array

# In units of 1 / omega_p. The ringing is at the plasma frequency and at twice that, at any coupling.
ONSET_TIMES = np.r_[0, 0.25, np.arange(0.5, 8.1, 0.5), 9, 10, 12]
_FUNCTIONS, _POWERS = 4, ((-1, 0, 1, 2), (0, 1, 2))  # in g0; the powers of |u| in g0 and in g2
_RINGS_UNTIL = 8.0
_STORED_COUPLINGS = 33
_PACE_OF_ONSET = 0.05  # its penalty, beside the kernel's own


def hats(times: Array) -> Array:
    """From the onset's table to its values at these times."""
    return np.stack([np.interp(times, ONSET_TIMES, unit) for unit in np.eye(len(ONSET_TIMES))], -1)


class Shapes:
    """Each is one power of |u| times one symmetric pair of radial functions, in g0^2 or in g2^2."""

    def __init__(self) -> None:
        self.counts = (_FUNCTIONS, _FUNCTIONS - 2)
        self.powers = np.array(_POWERS[0])
        # A power above Landau's comes only with radial functions that fall as fast, so that the tails stay Landau's.
        self.names = np.array(
            [
                (term, power, p, q)
                for term, powers in enumerate(_POWERS)
                for power in powers
                for p, q in itertools.combinations_with_replacement(range(self.counts[term]), 2)
                if term or q < _FUNCTIONS - (power + 2) // 2
            ]
        )
        self._sizes = 2.0 ** -(self.names[:, 1] + 1)  # which make all alike at |u| = 2

    def __len__(self) -> int:
        return len(self.names)

    def squares(self, u: Array, a: Array, b: Array) -> tuple[Array, Array, Array]:
        """g0^2, g1^2 and g2^2 at temperature 1, each with a leading axis for the shapes."""
        left, right = ([radial_functions(n, bool(term), 1, x) for term, n in enumerate(self.counts)] for x in (a, b))
        values = np.zeros((3, len(self), *np.broadcast_shapes(u.shape, a.shape, b.shape)))
        for n, (term, power, p, q) in enumerate(self.names):
            pair = left[term][p] * right[term][q] + (p != q) * left[term][q] * right[term][p]
            values[2 * term, n] = self._sizes[n] * u ** float(power) * pair
        return values[0], values[1], values[2]

    def tables(self, weights: Array) -> list[Array]:
        """The g0 and g2 of `Coupled`, from weights[coupling, shape]."""
        tables = [np.zeros((len(weights), len(self.powers), count, count)) for count in self.counts]
        for (term, power, p, q), values in zip(self.names, (weights * self._sizes).T, strict=True):
            tables[term][:, power - LANDAU_POWER, p, q] = tables[term][:, power - LANDAU_POWER, q, p] = values
        return tables

    def neighbours(self) -> Array:
        """The pairs of shapes that differ by one in a single index, as [2, pair]."""
        gaps = abs(self.names[:, None] - self.names)
        return np.array(np.nonzero(np.triu((gaps[..., 0] == 0) & (gaps.sum(axis=2) == 1))))


class CoupledModel(nn.Module):
    """The weights and the onset are parabolas in log Gamma. The weights' are sums of squares, so none is negative."""

    def __init__(self, shapes: Shapes, lowest: float, highest: float, onset: bool) -> None:
        super().__init__()
        self.shapes = shapes
        self._range = (lowest, highest)
        self._has_onset = onset
        self.roots = nn.Parameter(torch.from_numpy(np.tile(np.where(shapes.names[:, 0], 0.25, 0.4), (3, 1))))
        self.log_strength = nn.Parameter(torch.zeros(4, dtype=torch.float64))
        self.onset = nn.Parameter(torch.from_numpy(np.tile(np.tanh(3 * ONSET_TIMES[1:-1]), (3, 1))))
        self._neighbours = shapes.neighbours()
        self._lateness = torch.from_numpy(ONSET_TIMES[1:-1] / _RINGS_UNTIL)

    def at(self, coupling: float) -> tuple[Tensor, Tensor]:
        """The shapes' weights, and the onset at its times."""
        lowest, highest = self._range
        place = np.clip(math.log(coupling / lowest) / math.log(highest / lowest), 0, 1)
        parabola, cubic = (torch.from_numpy(bernstein(place, count)) for count in (3, 4))
        strength = math.log1p(coupling**-1.5) / 6 * (cubic @ self.log_strength).exp()
        ends = torch.tensor([[0.0], [1.0]], dtype=torch.float64)
        # At strong coupling a stress rebounds, but collisions can only pause.
        onset = torch.cat([ends[0], nn.functional.softplus(parabola @ self.onset, beta=20), ends[1]])
        return strength * (parabola @ self.roots**2), onset if self._has_onset else torch.ones_like(onset)

    def roughness(self) -> Tensor:
        weights = self.roots**2
        across = (weights[:, self._neighbours[0]] - weights[:, self._neighbours[1]]).square().sum()
        return across + 3 * weights.diff(dim=0).square().sum() + 0.1 * weights.square().sum()

    def unrest(self) -> Tensor:
        """What holds the strength and the onset where the data are silent."""
        late = ((self.onset - 1) * self._lateness**2).square().sum()
        onset = 2 * self.onset.diff(n=2, dim=1).square().sum() + 2 * late + self.onset.diff(dim=0).square().mean()
        return 0.1 * self.log_strength.square().mean() + _PACE_OF_ONSET * onset

    @torch.no_grad()
    def kernel(self) -> Coupled:
        couplings = np.geomspace(*self._range, _STORED_COUPLINGS)
        weights, factors = (torch.stack(rows).numpy() for rows in zip(*map(self.at, couplings), strict=True))
        onset = Overshoot(couplings, ONSET_TIMES, factors) if self._has_onset else None
        g0, g2 = self.shapes.tables(weights)
        return Coupled(couplings, self.shapes.powers, g0, g2, onset=onset)
