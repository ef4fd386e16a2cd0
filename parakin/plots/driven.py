"""Which driven plasmas have a figure of their own, with a theory beside the run."""

from pathlib import Path

from parakin.case.problem import Problem
from parakin.plots.beam import SlowingBeam
from parakin.plots.canvas import Drawing
from parakin.plots.runaway import Runaways
from parakin.plots.view import RunView
from parakin.runs.folder import read_run
from parakin.support.errors import InputError, log


def driven_figures(view: RunView, folder: Path) -> dict[str, Drawing]:
    """For a uniform plasma of several species that has taken a step. Their theories need the case too."""
    has_losses = view.species[0].key("lost") in view.columns
    if not (view.labels.in_si and has_losses and len(view.columns["time"]) > 1):
        return {}
    try:
        problem = Problem.of(read_run(folder).case)
    except InputError as error:
        log.info(f"any theory of a beam or of runaways is not drawn: {error}")
        return {}
    if len(problem.members) == 1:
        return {}
    found = {"beam.png": SlowingBeam.of(view, problem), "runaway.png": Runaways.of(view, problem)}
    return {name: own.figure() for name, own in found.items() if own}
