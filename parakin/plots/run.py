"""Which figures a run or a snapshot gets, and how their panels are laid out."""

from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from parakin.plots.against_md import md_figures
from parakin.plots.canvas import Draw, Drawing, panel_rows, panels
from parakin.plots.driven import driven_figures
from parakin.plots.hall import HallCurrent
from parakin.plots.heat_flow import HeatWave
from parakin.plots.history import history_panels
from parakin.plots.images import Film, animation, draw_row, rows_figure
from parakin.plots.observed import observed_figures
from parakin.plots.phase_space import phase_space
from parakin.plots.profiles import FIELD, add_times_legend, draw_evolution, draw_profile, has_field, profiles_figure
from parakin.plots.velocity import VelocitySpace
from parakin.plots.view import RunView, view_run, view_snapshot
from parakin.runs.folder import read_run
from parakin.support.errors import InputError, log

_OVERVIEW_IMAGES = 3  # the start, the middle and the end


def run_figures(folder: Path) -> dict[str, Drawing]:
    """Draw all that the files of a run allow, by file name."""
    view = view_run(folder)
    histories = history_panels(view)
    figures: dict[str, Drawing] = {}
    if view.in_space:
        figures |= _figures_in_space(view, histories)
        figures |= _heat_flow(view, folder)
    elif view.frame_count:
        figures |= md_figures(view, folder)
        figures |= _uniform_figures(view, histories)
        figures |= _hall_effect(view, folder)
        figures |= driven_figures(view, folder)
    for name, draw in histories.items():
        figure, ((axes,),) = panels(1, 1, (5, 3.4))
        draw(axes)
        figures[f"{name}.png"] = figure
    return figures | observed_figures(folder, view.labels)


def _heat_flow(view: RunView, folder: Path) -> dict[str, Drawing]:
    """The local theory needs the case and its kernel, which a folder that was moved may not find."""
    try:
        wave = HeatWave.of(view, read_run(folder).case)
        return {"heat-flow.png": wave.figure()} if wave else {}
    except InputError as error:
        log.info(f"any heat flow is not drawn: {error}")
        return {}


def _hall_effect(view: RunView, folder: Path) -> dict[str, Drawing]:
    """Its theory needs the case too."""
    try:
        current = HallCurrent.of(view, read_run(folder).case) if view.labels.in_si and view.columns else None
        return {"hall.png": current.figure()} if current else {}
    except InputError as error:
        log.info(f"any current across a magnetic field is not drawn: {error}")
        return {}


def snapshot_figure(path: Path) -> Figure:
    """Draw every species of one snapshot."""
    view = view_snapshot(path)
    if view.in_space:
        return rows_figure(view, [phase_space(view, species) for species in view.species], most=1)
    spaces = [VelocitySpace(view, species) for species in view.species]
    figure, rows = panel_rows([4 if space.has_profiles else 2 for space in spaces], (4.3, 3.3))
    for space, row in zip(spaces, rows, strict=True):
        draw_row(row[:1], view, space.slices("vy"))
        draw_row(row[1:2], view, space.slices("vz"))
        if space.has_profiles:
            space.draw_radial(row[2])
            space.draw_tails(row[3])
    return figure


def _uniform_figures(view: RunView, histories: dict[str, Draw]) -> dict[str, Drawing]:
    spaces = [VelocitySpace(view, species) for species in view.species]
    slices = [space.slices(vertical) for space in spaces for vertical in ("vy", "vz")]
    profiles = [space.draw_radial for space in spaces if space.has_profiles]
    telling = [space.slices("vz" if space.is_beam_along_vz else "vy") for space in spaces]
    overview, _ = _overview(view, telling, profiles, list(histories.values()))
    figures: dict[str, Drawing] = {"overview.png": overview, "slices.png": rows_figure(view, slices, most=5)}
    if profiles:
        figures["radial.png"] = _radial_figure(spaces)
    figures["animation.gif"] = animation(view, slices, columns=2)
    return figures


def _radial_figure(spaces: Sequence[VelocitySpace]) -> Figure:
    figure, rows = panels(len(spaces), 2, (4.5, 3.4))
    for space, (linear, logarithmic) in zip(spaces, rows, strict=True):
        space.draw_radial(linear)
        space.draw_tails(logarithmic)
    return figure


def _figures_in_space(view: RunView, histories: dict[str, Draw]) -> dict[str, Drawing]:
    films = [phase_space(view, species) for species in view.species]
    figures: dict[str, Drawing] = {}
    if view.moments:
        figures["overview.png"] = _overview_of_moments(view, films, histories)
        figures["profiles.png"] = profiles_figure(view)
    else:
        figures["overview.png"], _ = _overview(view, films, [], list(histories.values()))
    figures["phase-space.png"] = rows_figure(view, films, most=4)
    figures["animation.gif"] = animation(view, films, columns=len(films))
    return figures


def _overview_of_moments(view: RunView, films: Sequence[Film], histories: dict[str, Draw]) -> Figure:
    """Show how each density moves, and below that the last species' profile, the field and what is conserved."""
    evolutions = [partial(draw_evolution, view=view, key=species.key("density")) for species in view.species]
    last = view.species[-1]
    below: list[Draw] = [partial(draw_profile, view=view, key=last.key("density"))]
    if has_field(view):
        below.append(partial(draw_evolution, view=view, key=FIELD))
    else:
        below.append(partial(draw_profile, view=view, key=last.key("temperature")))
    below += [histories[name] for name in ("densities", "field-energy", "conservation") if name in histories]
    figure, last_row = _overview(view, films, evolutions, below)
    add_times_legend(figure, last_row[0])
    return figure


def _overview(
    view: RunView, films: Sequence[Film], beside: Sequence[Draw], below: Sequence[Draw]
) -> tuple[Figure, Any]:
    """Give each species a row of images, and any panel `beside` them. Return the figure and its last row."""
    images = min(_OVERVIEW_IMAGES, view.frame_count)
    counts = [images + 1 if beside else images] * len(films)
    if below:
        counts.append(len(below))
    figure, rows = panel_rows(counts, (4.2, 3.3))
    for row, film in zip(rows, films, strict=False):
        draw_row(row[:images], view, film)
    for row, draw in zip(rows, beside, strict=False):
        draw(row[-1])
    for axes, draw in zip(rows[-1], below, strict=False):
        draw(axes)
    return figure, rows[-1]
