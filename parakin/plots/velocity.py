"""The f of a uniform plasma: slices through it, and its profile against the speed."""

from typing import Any

import numpy as np

from parakin.plots.canvas import coloured_by_time, shorten_ticks
from parakin.plots.images import Film, Image
from parakin.plots.reductions import extent_of, radial_profile
from parakin.plots.view import Frame, RunView, Species
from parakin.storage.planes import telling_node

_AXES = ("vx", "vy", "vz")
_LOWEST_TAIL = 1e-8  # of the peak, on a logarithmic axis


class VelocitySpace:
    """Draws one species, which it first measures at every time."""

    def __init__(self, view: RunView, species: Species) -> None:
        self._view = view
        self._species = species
        self._extents = {frame: extent_of(frame) for frame in species.frames}
        self._volumes = [frame for frame in species.frames if not frame.planes]

    @property
    def has_profiles(self) -> bool:
        """A mean over angles needs more of f than planes."""
        return bool(self._volumes)

    @property
    def is_beam_along_vz(self) -> bool:
        """Then a slice across vz would miss its slowing and its deflection."""
        start = self._extents[self._species.frames[0]]
        return bool(abs(start.mean[2]) > start.reach)

    def slices(self, vertical: str) -> Film:
        """Slice f along vx and the axis `vertical`, through the start's mean or else where most of it lies."""
        upright = _AXES.index(vertical)
        normal = 3 - upright
        labels = self._view.labels
        indices = self._slice_indices(normal)

        def image_of(frame: Frame) -> Image:
            index = indices[frame]
            values = frame.f[:, index, :] if normal == 1 else frame.f[:, :, index]
            level = labels.value(_AXES[normal], frame.velocities[normal][index], digits=3)
            label = f"{labels.axis('f')}\nat {level}" if labels.in_si else f"f at {level}"
            return Image(frame.velocities[0], frame.velocities[upright], values, label)

        window = self._window()
        settings = {"xlabel": labels.axis("vx"), "ylabel": labels.axis(vertical), "aspect": 1}
        return Film(self._species, image_of, settings | {"xlim": window[0], "ylim": window[upright]})

    def _slice_indices(self, axis: int) -> dict[Frame, int]:
        """Keep to the start's velocity on this axis. Where stored planes leave it, the later slices follow them."""
        start = self._species.frames[0]
        level = self._extents[start].mean[axis]
        indices = {}
        for frame in self._species.frames:
            indices[frame] = self._slice_index(frame, axis, level)
            if frame is start or frame.planes:
                level = frame.velocities[axis][indices[frame]]
        return indices

    def _slice_index(self, frame: Frame, axis: int, preferred: float) -> int:
        """Find the node nearest to the preferred velocity, or the fullest one if f has little there."""
        shares = self._extents[frame].marginals[axis]
        index = telling_node(frame.velocities[axis], shares, preferred)
        if frame.planes and index not in frame.planes.kept[axis]:
            return max(frame.planes.kept[axis], key=lambda node: shares[node])
        return index

    def _window(self) -> list[tuple[float, float]]:
        """Find the limits, on each axis, of a cube that holds f at every time."""
        lowest = np.min([extent.mean - extent.reach for extent in self._extents.values()], axis=0)
        highest = np.max([extent.mean + extent.reach for extent in self._extents.values()], axis=0)
        half_width = (highest - lowest).max() / 2
        return [(centre - half_width, centre + half_width) for centre in (lowest + highest) / 2]

    def draw_radial(self, axes: Any) -> None:
        """Draw the bulk of f against the speed from its mean, at some times."""
        self._draw_profiles(axes, reaches=1)

    def draw_tails(self, axes: Any) -> None:
        """Draw the same twice as far, on a logarithmic axis."""
        self._draw_profiles(axes, reaches=2)
        peak = max(extent.peak for extent in self._extents.values())
        axes.set_ylim(_LOWEST_TAIL * peak, 2 * peak)
        axes.set_yscale("log")

    def _draw_profiles(self, axes: Any, reaches: int) -> None:
        for frame, colour in coloured_by_time(self._volumes):
            extent = self._extents[frame]
            speeds, values = radial_profile(frame, extent.mean, reaches * extent.reach)
            axes.plot(speeds, values, color=colour, label=self._view.when(frame))
        labels = self._view.labels
        axes.set(title=self._species.name, xlabel=labels.axis("speed"))
        axes.set_ylabel(labels.axis("f", "f, averaged over angles"))
        shorten_ticks(axes, "x")
        axes.legend(fontsize="small")
