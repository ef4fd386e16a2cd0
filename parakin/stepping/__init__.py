"""Time integrators, by the name of time.method. They see only an `Equation`."""

from parakin.stepping.base import Stepper
from parakin.stepping.chebyshev import Chebyshev
from parakin.stepping.euler import Euler
from parakin.stepping.implicit import Implicit
from parakin.stepping.multirate import Multirate

METHODS: dict[str, type[Stepper]] = {
    "adaptive": Multirate,
    "chebyshev": Chebyshev,
    "euler": Euler,
    "implicit": Implicit,
}
