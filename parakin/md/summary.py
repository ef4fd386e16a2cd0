"""A trajectory, cut down to what the fidelity error needs of it. That is small enough to ship."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from parakin.md.fidelity import Lattice
from parakin.support.arrays import Array
from parakin.support.files import create_hdf5, read_hdf5

_KIND = "md-summary"


@dataclass(frozen=True)
class Summary:
    """The means of the Gaussians of a `Lattice`, over the particles of a plasma at rest."""

    times: Array
    means: Array  # [time, Gaussian]
    temperature: float
    particles: int

    @property
    def lattice(self) -> Lattice:
        return Lattice(np.zeros(3), self.temperature)


def write_summary(path: Path, summary: Summary, case_text: str) -> None:
    """`case_text` is the case from which `parakin md` made the trajectory."""
    with create_hdf5(path, _KIND, 1) as file:
        file["time"] = summary.times
        file.create_dataset("means", data=summary.means, compression="gzip", shuffle=True, scaleoffset=5)
        file.attrs.update(temperature=summary.temperature, particles=summary.particles)
        file.attrs["case"] = case_text


def read_summary(path: Path) -> Summary:
    with read_hdf5(path, _KIND) as file:
        facts = file.attrs
        return Summary(
            times=file["time"][:],
            means=file["means"][:],
            temperature=float(facts["temperature"]),
            particles=int(facts["particles"]),
        )
