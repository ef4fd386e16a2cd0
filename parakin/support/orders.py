"""Orders of convergence, from errors that were measured against an exact solution or against a finer run.

A run of spacing h errs by C h^p. Against a run of spacing H it therefore seems to err by C (h^p - H^p), which falls
faster than h^p as h nears H. An exact solution has H = 0.
"""

import math

import numpy as np
from scipy.optimize import brentq
from scipy.special import exprel

from parakin.support.arrays import Array

# A relative error below this tells of the transforms' round-off, summed over the steps, and not of the grid.
ROUND_OFF = 1e-10
# An order is the limit for small h, and the coarse runs of a long study may not even resolve f. So only so many of the
# finest are fitted.
FITTED_ERRORS = 3
# Errors that no order within plus or minus this explains are not those of a power law.
_HIGHEST_ORDER = 40.0


def plain_slope(spacings: Array, errors: Array) -> float:
    """The slope of log error against log spacing, by least squares. It is NaN unless two errors are above round-off."""
    spacings, errors = _above_round_off(spacings, errors)
    if len(errors) < 2:
        return math.nan
    return float(np.polyfit(np.log(spacings / spacings[0]), np.log(errors), 1)[0])


def fitted_order(spacings: Array, errors: Array, reference_spacing: float) -> float:
    """The p for which C (h^p - H^p) has the plain slope of the last errors. For two errors, that curve meets both.

    It is 0 or less if the runs do not approach a limit. It is NaN if the errors do not fall at all, or if fewer than
    two are above round-off.
    """
    spacings, errors = (values[-FITTED_ERRORS:] for values in _above_round_off(spacings, errors))
    slope = plain_slope(spacings, errors)
    if not reference_spacing or math.isnan(slope):
        return slope
    logarithms = np.log(spacings / reference_spacing)

    def excess_slope(order: float) -> float:
        # This is the logarithm of ((h / H)^p - 1) / p, which is smooth through p = 0.
        model = np.log(logarithms * exprel(order * logarithms))
        return float(np.polyfit(logarithms, model, 1)[0]) - slope

    if not excess_slope(-_HIGHEST_ORDER) < 0 < excess_slope(_HIGHEST_ORDER):
        return math.nan
    return float(brentq(excess_slope, -_HIGHEST_ORDER, _HIGHEST_ORDER))


def reference_error(spacings: Array, errors: Array, reference_spacing: float) -> float:
    """The reference's own error, C H^p, by Richardson's extrapolation from the last two errors.

    Those are of the runs nearest to the reference, which follow the power law best.
    """
    if not reference_spacing:
        return 0.0
    order = fitted_order(spacings[-2:], errors[-2:], reference_spacing)
    if not order > 0:
        return math.nan
    return float(errors[-1] / ((spacings[-1] / reference_spacing) ** order - 1))


def _above_round_off(spacings: Array, errors: Array) -> tuple[Array, Array]:
    kept = errors > ROUND_OFF
    return spacings[kept], errors[kept]
