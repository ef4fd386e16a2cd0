"""Which time scheme takes a plasma through its steps."""

from parakin.parallel.cut import Cut
from parakin.parallel.phase_space import PhaseSpace
from parakin.simulation.measuring import Measurement
from parakin.simulation.warm_up import compile_together
from parakin.stepping.cell_solver import Integration
from parakin.stepping.time_scheme import Carryover, Setup, TimeScheme
from parakin.stepping.uniform import Uniform
from parakin.terms.physics import Physics
from parakin.terms.state import State
from parakin.vlasov.field import oscillation_share
from parakin.vlasov.imex import Imex
from parakin.vlasov.pacing import pace_of
from parakin.vlasov.splitting import Splitting
from parakin.vlasov.step_choice import StepChoice
from parakin.vlasov.step_length import Tuning


def kind_of_scheme(cut: Cut, is_imex: bool) -> type[Imex | Splitting | Uniform]:
    return _kind_in_space(is_imex) if cut.space else Uniform


def _kind_in_space(is_imex: bool) -> type[Imex | Splitting]:
    return Imex if is_imex else Splitting


def new_time_scheme(setup: Setup, tuning: Tuning, state: State, carryover: Carryover, is_imex: bool) -> TimeScheme:
    """Collective."""
    in_space = setup.phase_space.cut.space is not None
    if setup.physics.has_collisions:
        compile_together(setup.phase_space.comm, setup.physics, setup.integration.method, brief=in_space)
    if not in_space:
        return Uniform(setup, state, carryover)
    return _kind_in_space(is_imex)(setup, tuning, state, carryover)


def wants_imex(
    physics: Physics, integration: Integration, tuning: Tuning, phase_space: PhaseSpace, now: Measurement
) -> bool:
    """Does a plasma in space now call for implicit-explicit steps? Collective."""
    choice = StepChoice(physics, integration, tuning, phase_space.cut.boxes)
    oscillation = oscillation_share(physics.plasma, now.moments, now.field) if now.space.field else 0.0
    return choice.takes_imex(pace_of(physics, phase_space.line, now.moments), oscillation)


def steps_in_words(is_imex: bool) -> str:
    return "implicit-explicit, and may span many collision times and plasma periods" if is_imex else "split"
