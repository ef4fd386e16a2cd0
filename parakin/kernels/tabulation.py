"""A kernel from a user's functions.

No table can hold a singularity, so each function of |u| is split into its power law at u = 0 and a smooth remainder.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np

from parakin.kernels.base import Kernel
from parakin.kernels.file import MAX_VALUE
from parakin.kernels.landau import Landau
from parakin.kernels.separable import HIGHEST_POWER, LOWEST_POWER, Encoder, Separable, Spline
from parakin.support.arrays import Array
from parakin.support.errors import InputError, log

# All speeds here are shares of the reach. The samples lie 0.2% apart from `_EVEN_BELOW` up, so that splines through
# them keep about eleven digits of a function of any scale.
_EVEN_BELOW = 1e-6
_SAMPLES = np.sinh(np.linspace(0, math.asinh(1 / _EVEN_BELOW), 8193)) * _EVEN_BELOW
_SAMPLES_IN_AN_OCTAVE = 400
_TOWARDS_ZERO = 1e-4 * 3.0 ** -np.arange(24)  # where the power law is sought
_SAME_POWER = 1e-5
_SIMPLE_DENOMINATOR = 12  # a power that is `_SAME_POWER` from such a fraction is taken to be it
_COULOMB_POWER = -0.5  # in g0; Landau's kernel has none lower
_ROUND_OFF = 1e-13
_ROUGH = 1e-3  # the error of a spline between its samples, over the function's size
_ZOOMS = 8  # each looks 16 times closer for a pole
_POLE = 100.0  # what the zooms must raise a function's size by


@dataclass(frozen=True)
class Function:
    """A user's function of a speed, or a constant. It may take arrays, or only single numbers."""

    name: str  # for messages
    given: Callable[[Any], Any] | float

    def __call__(self, speeds: Array) -> Array:
        """The values may be infinite or NaN."""
        if not callable(self.given):
            return np.full(speeds.shape, float(self.given))
        with np.errstate(all="ignore"):
            try:
                values = np.asarray(self.given(speeds.copy()))
            except Exception:
                values = np.empty(())  # it takes no arrays, or will fail again below at a speed that can be named
            if values.shape == speeds.shape and values.dtype.kind in "fiub":
                return values.astype(float)
            return np.array([self._at(speed) for speed in speeds.tolist()])

    def finite(self, speeds: Array) -> Array:
        values = self(speeds)
        is_bad = ~(abs(values) < MAX_VALUE)
        if is_bad.any():
            first = is_bad.argmax()
            speed = float(speeds[first])
            outcome = self._arithmetic_error(speed) or f"is {values[first]:.3g}"
            raise InputError(f"{self.name} {outcome} at {speed:.3g}; {_make_it('finite')}")
        return values

    def _arithmetic_error(self, speed: float) -> str:
        """What `_at` took for NaN, if anything. Any other exception means that the function takes only arrays."""
        with suppress(Exception), np.errstate(all="ignore"):
            try:
                if callable(self.given):
                    self.given(speed)
            except ArithmeticError as error:
                return f"raises {type(error).__name__}"
        return ""

    def _at(self, speed: float) -> float:
        assert callable(self.given)
        try:
            value = np.asarray(self.given(speed))
        except ArithmeticError:
            return math.nan
        except Exception as error:
            raise InputError(f"{self.name} fails at {speed:.3g}: {type(error).__name__}: {error}") from error
        if value.size != 1 or value.dtype.kind not in "fiub":
            raise InputError(f"{self.name} gives {value!s:.40} at {speed:.3g}; it should give one real number")
        return float(value.item())


Mode = tuple[Function, Function, Function]  # L, M and N


def tabulated(isotropic: Function | None, modes: Mapping[str, Sequence[Mode]], reach: float) -> Kernel:
    """The kernel with g0^2 = `isotropic`, if that is given, and with these modes. Its tables end at `reach`."""
    samples = reach * _SAMPLES
    encoders = {name: _encoder(own, samples) for name, own in modes.items()}
    if isotropic:
        encoders["g0"] = _root_of(isotropic, samples)
    kernel = Separable(encoders)
    if kernel.exact().depends_on_u_alone:
        return _as_landau(encoders["g0"]) or Separable(encoders, states_powers=True)
    if isotropic or not all(float(g.L.power).is_integer() and g.L.power >= 0 for g in encoders.values()):
        return Separable(encoders, states_powers=True)
    return Separable({name: _with_power_in_table(g) for name, g in encoders.items()})


def _root_of(isotropic: Function, samples: Array) -> Encoder:
    """The g0 whose square is this function of |u|."""
    values = isotropic.finite(samples[1:])
    if values.min() < 0:
        first = (values < 0).argmax()
        found = f"{values[first]:.3g} at {samples[1 + first]:.3g}"
        raise InputError(f"isotropic is negative ({found}), so collisions would lower entropy; {_make_it('positive')}")
    power = _shared_power([isotropic], samples[-1], is_square=True)
    remainder = np.maximum(_table(isotropic, samples, 2 * power), 0)
    ones = np.ones((1, len(samples)))
    return Encoder(Spline(samples, np.sqrt([remainder]), power), Spline(samples, ones), Spline(samples, ones / 2))


def _encoder(modes: Sequence[Mode], samples: Array) -> Encoder:
    of_u, *of_speed = zip(*modes, strict=True)
    power = _shared_power(of_u, samples[-1], is_square=False)
    L = Spline(samples, np.array([_table(function, samples, power) for function in of_u]), power)
    for function in (*of_speed[0], *of_speed[1]):
        if _law_at_zero(function, samples[-1]).power < -_SAME_POWER:
            raise InputError(f"{function.name} is infinite at 0; only a function of |u| may be")
    M, N = (Spline(samples, np.array([_table(function, samples, 0) for function in own])) for own in of_speed)
    return Encoder(L, M, N)


def _as_landau(g0: Encoder) -> Landau | None:
    """Landau's kernel, if this g0, whose M and N are constant, is one power of |u| throughout."""
    values = (2 * g0.M.values[:, 0] * g0.N.values[:, 0]) @ g0.L.values
    typical = float(np.median(values))
    is_constant = np.ptp(values) <= _ROUND_OFF * abs(typical)
    if is_constant and g0.L.power >= _COULOMB_POWER and 1 / MAX_VALUE < typical**2 < MAX_VALUE:
        return Landau(typical**2, 2 * g0.L.power - 2)
    return None


def _with_power_in_table(g: Encoder) -> Encoder:
    return Encoder(Spline(g.L.samples, g.L.values * g.L.samples**g.L.power), g.M, g.N)


# The power law at 0


@dataclass(frozen=True)
class _Law:
    power: float  # infinite for a function that is zero near 0
    is_exact: bool = True


def _law_at_zero(function: Function, reach: float) -> _Law:
    """The slope of its logarithm where that changes least: below the function's own scales, and above its round-off."""
    speeds = reach * _TOWARDS_ZERO
    with np.errstate(all="ignore"):
        slopes = np.diff(np.log(abs(function(speeds)))) / np.diff(np.log(speeds))
        changes = np.nan_to_num(abs(np.diff(slopes)), nan=np.inf, posinf=np.inf)
    if np.isinf(changes).all():
        return _Law(math.inf)
    slope = float(slopes[1 + changes.argmin()])
    simple = float(Fraction(slope).limit_denominator(_SIMPLE_DENOMINATOR))
    return _Law(simple if abs(simple - slope) < _SAME_POWER else slope, bool(changes.min() < _SAME_POWER))


def _shared_power(functions: Sequence[Function], reach: float, is_square: bool) -> float:
    """The power of |u| to take out of a g, given its functions L, or one that `is_square` of it."""
    laws = {function.name: _law_at_zero(function, reach) for function in functions}
    name, law = min(laws.items(), key=lambda named: named[1].power)
    degree = 2 if is_square else 1
    power = law.power / degree
    if power <= LOWEST_POWER:
        raise InputError(
            f"{name} goes as u^{law.power:.3g} at 0, so the diffusion is not finite; "
            f"its power must be above {degree * LOWEST_POWER:g}"
        )
    if power > HIGHEST_POWER:
        return 1.0  # omega = |u|^2 P is a polynomial, so the nearest pairs keep their plain weights
    if not law.is_exact:
        log.warning(f"{name} is no power law at 0, so the schemes of order 6 and 8 will converge at a lower order")
    return power


# The remainder


def _table(function: Function, samples: Array, power: float) -> Array:
    """The function over this power of its argument. It is never called at 0, where it may be 0 / 0."""
    values = function.finite(samples[1:]) / samples[1:] ** power
    if not abs(values).max() < MAX_VALUE:
        raise InputError(f"{function.name} is too large for a table; give it in reduced units, or lower reach")
    parabola_at_zero = 3 * (values[0] - values[1]) + values[2]
    table = np.append(parabola_at_zero, values)
    _check_between_samples(function, Spline(samples, table[None]), power)
    return table


def _check_between_samples(function: Function, spline: Spline, power: float) -> None:
    """Refuse a pole, and warn of a jump. Below `_EVEN_BELOW`, which no grid resolves, round-off may pass for either."""
    edges = spline.samples[_SAMPLES > _EVEN_BELOW]
    middles = (edges[1:] + edges[:-1]) / 2
    values = function.finite(middles)
    remainders = values / middles**power
    an_octave_on = np.minimum(np.arange(len(middles)) + _SAMPLES_IN_AN_OCTAVE, len(middles) - 1)
    sizes = np.maximum.accumulate(abs(remainders))[an_octave_on]
    rough = np.flatnonzero(abs(spline(middles)[0] - remainders) > _ROUGH * sizes)
    if not rough.size:
        return
    largest = rough[abs(values[rough]).argmax()]
    low = edges[max(largest - 1, 0)]
    high = edges[min(largest + 2, len(middles))]
    if _peak(function, low, high) > _POLE * abs(values[largest]):
        raise InputError(f"{function.name} has a pole at {middles[largest]:.3g}; {_make_it('finite')}")
    log.warning(
        f"{function.name} jumps, or varies too fast for its table, near {middles[rough[0]]:.3g}; "
        "in a box that reaches so far, the schemes will converge at a lower order"
    )


def _peak(function: Function, low: float, high: float) -> float:
    """Its largest size between two speeds."""
    for _ in range(_ZOOMS):
        speeds, step = np.linspace(low, high, 33, retstep=True)
        sizes = abs(function.finite(speeds))
        low = speeds[sizes.argmax()] - step
        high = low + 2 * step
    return float(sizes.max())


def _make_it(quality: str) -> str:
    return f"make it {quality} up to reach, or lower reach if no box will hold such speeds"
