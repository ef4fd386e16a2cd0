"""The f of a run in space, against x and vx."""

import numpy as np

from parakin.plots.images import Film, Image
from parakin.plots.reductions import over_vy_and_vz
from parakin.plots.view import Frame, RunView, Species

# These are shares of the peak.
_FAINT_WAVE = 0.05  # if f varies less along x, only its departure from the mean shows anything
_ROUND_OFF = 1e-12  # if it varies less than this, it has no wave
_VISIBLE = 1e-4  # velocities at which f is always lower are left out


def phase_space(view: RunView, species: Species) -> Film:
    """Show f summed over vy and vz, or its departure from the mean over x if that is faint."""
    sums = {frame: over_vy_and_vz(frame) for frame in species.frames}
    waves = {frame: values - values.mean(axis=0) for frame, values in sums.items()}
    peak = max(values.max() for values in sums.values())
    strongest_wave = max(abs(values).max() for values in waves.values())
    is_faint = bool(_ROUND_OFF * peak < strongest_wave < _FAINT_WAVE * peak)
    shown = waves if is_faint else sums
    labels = view.labels
    label = labels.axis("marginal", "f less its mean over x" if is_faint else "")

    x = species.frames[0].positions
    assert x is not None
    length = len(x) * x[1] if len(x) > 1 else 1.0  # a snapshot of one cell has no spacing

    def image_of(frame: Frame) -> Image:
        # The line is periodic, so its first cell is drawn at both ends.
        return Image(np.append(x, length), frame.velocities[0], np.vstack([shown[frame], shown[frame][:1]]), label)

    visible = np.concatenate([frame.velocities[0][sums[frame].max(axis=0) > _VISIBLE * peak] for frame in sums])
    limits = (visible.min(), visible.max()) if np.ptp(visible) else None
    settings = {"xlabel": labels.axis("x"), "ylabel": labels.axis("vx"), "ylim": limits}
    return Film(species, image_of, settings, is_signed=is_faint)
