"""The rates that pace a step in space, from the present moments of all cells."""

from collections.abc import Sequence

import numpy as np

from parakin.parallel.line import Line
from parakin.parallel.moments import Moments, fluids_in
from parakin.species.exchange import span_within
from parakin.stepping.base import piece_of
from parakin.support.arrays import Array
from parakin.terms.equation import FURTHEST
from parakin.terms.physics import Physics
from parakin.vlasov.step_length import Gyrofrequencies, Pace, Waves


def pace_of(physics: Physics, line: Line, moments: Sequence[Moments]) -> Pace:
    """Collective."""
    waves = Waves.of(physics.plasma, moments, line.space)
    gyrofrequencies = Gyrofrequencies.of(physics, moments, waves)
    physics = physics.without_gyration()
    if not physics.acts_in_cells:
        return Pace(waves, 0.0, 0.0, gyrofrequencies)
    cells = [fluids_in(moments, n) for n in line.cells]
    moving = physics.plasma.moving
    of_collisions = max((physics.collision_rates(fluids)[moving].max() for fluids in cells), default=0.0)
    of_others = max(map(physics.driving_rate, cells), default=0.0)
    collision_rate, driving_rate = line.max([of_collisions, of_others]).tolist()
    return Pace(waves, collision_rate, driving_rate, gyrofrequencies)


def lowest_collision_rates(physics: Physics, line: Line, moments: Sequence[Moments]) -> Array:
    """For each species, that of the cell in which it collides the least. It is collective."""
    rates = [physics.collision_rates(fluids_in(moments, n)) for n in line.cells]
    return line.min(np.min(rates, axis=0) if rates else np.full(len(moments), np.inf))


def next_length(physics: Physics, line: Line, moments: Sequence[Moments], proposal: float, span: float) -> float:
    """The length of the next of some equal steps that fill the span. It is collective.

    None changes a density, a flow or a temperature by more than a uniform plasma's step may, since boxes move only
    between steps, and the motion sees the cells only at a few times within one.
    """
    length = piece_of(span, proposal)
    physics = physics.without_gyration()
    if physics.is_isolated or not physics.acts_in_cells:
        return length
    longest = length
    for n in line.cells:
        fluids = fluids_in(moments, n)
        longest = min(longest, span_within(physics.plasma, fluids, length, FURTHEST))
        if rate := physics.rate_beside_the_field(fluids):  # `span_within` knows collisions and the field
            longest = min(longest, FURTHEST / rate)
    longest = float(line.min([longest])[0])
    return piece_of(span, longest) if longest < length else length
