"""Time integrators, by the name of time.method. They see only an operator."""

from parakin.stepping.base import Stepper
from parakin.stepping.chebyshev import Adaptive
from parakin.stepping.euler import Euler
from parakin.stepping.implicit import Implicit

METHODS: dict[str, type[Stepper]] = {"adaptive": Adaptive, "chebyshev": Adaptive, "euler": Euler, "implicit": Implicit}
