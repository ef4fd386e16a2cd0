"""Collisional plasma kinetics on a 3-D velocity grid, in parallel. The names below are the whole public API."""

import importlib
from typing import TYPE_CHECKING, Any

from parakin.support.errors import InputError, ParakinError, RunError
from parakin.version import VERSION as __version__

if TYPE_CHECKING:
    from parakin.case.loading import load_case
    from parakin.case.own_kernel import write_kernel
    from parakin.case.template import case_text
    from parakin.cli.checkup import doctor
    from parakin.learning.training import train
    from parakin.md.importing import import_trajectory
    from parakin.md.lammps import run_md
    from parakin.plots.plotting import plot
    from parakin.runs.folder import open_run
    from parakin.runs.planning import plan
    from parakin.runs.running import run
    from parakin.simulation.collisions import Collisions
    from parakin.simulation.simulation import Simulation
    from parakin.studies.comparison import compare
    from parakin.studies.convergence import converge
    from parakin.studies.scaling import scale
    from parakin.studies.transport import transport

# Loaded on first use, so that importing parakin starts no MPI, and `doctor` works where MPI does not.
_HOMES = {
    "Collisions": "simulation.collisions",
    "Simulation": "simulation.simulation",
    "case_text": "case.template",
    "compare": "studies.comparison",
    "converge": "studies.convergence",
    "doctor": "cli.checkup",
    "import_trajectory": "md.importing",
    "load_case": "case.loading",
    "open_run": "runs.folder",
    "plan": "runs.planning",
    "plot": "plots.plotting",
    "run": "runs.running",
    "run_md": "md.lammps",
    "scale": "studies.scaling",
    "train": "learning.training",
    "transport": "studies.transport",
    "write_kernel": "case.own_kernel",
}
__all__ = [
    "Collisions",
    "InputError",
    "ParakinError",
    "RunError",
    "Simulation",
    "__version__",
    "case_text",
    "compare",
    "converge",
    "doctor",
    "import_trajectory",
    "load_case",
    "open_run",
    "plan",
    "plot",
    "run",
    "run_md",
    "scale",
    "train",
    "transport",
    "write_kernel",
]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'parakin' has no attribute '{name}'")
    return getattr(importlib.import_module(f"parakin.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
