"""The forms, by the name of scheme.form."""

from parakin.collision.equilibrium import Equilibrium
from parakin.collision.gradient_form import GradientForm
from parakin.collision.log_form import LogForm
from parakin.collision.operator import Machinery, Operator


def operator_for(machinery: Machinery, equilibrium: Equilibrium, peak: float, rate: float = 0.0) -> Operator:
    return {"log": LogForm, "gradient": GradientForm}[machinery.scheme.form](machinery, equilibrium, peak, rate)
