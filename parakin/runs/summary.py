"""The account that a run gives of itself when it ends."""

from dataclasses import dataclass
from pathlib import Path

from parakin.support.machine import format_bytes
from parakin.support.notebook import ShownAsText
from parakin.support.wording import counted

_SI_UNITS = {"time": " s", "entropy": " k_B/m^3", "f": " s^3/m^6", "share": " of a species' own"}


def format_split(seconds: dict[str, float]) -> str:
    total = sum(seconds.values()) or 1.0
    return ", ".join(f"{part} {value / total:.0%}" for part, value in seconds.items())


@dataclass(frozen=True)
class RunResult(ShownAsText):
    """What `run` did, in the units of its case. Wall times are those of this job, as means over its ranks.

    Attributes:
        path: the run's folder.
        finished: False if the run stopped early, and can be resumed.
        time: the time that it has reached.
        steps: all the steps of the run.
        steps_gained: those of this job. If it stopped early with none, another job like it will gain none either.
        evaluations: the convolutions, which find the collision coefficients.
        local_evaluations: the evaluations between convolutions, which use earlier coefficients.
        drift: the largest relative error in "mass", "momentum" and "energy" over the whole run.
        entropy_change: the last entropy less the first.
        entropy_fall: the largest fall of the entropy in one step; 0 if it never fell.
        min_f: the lowest value of f.
        negative_mass: the mass of f's negative part; with species, the largest share of any.
        setup_seconds: the wall time before the first step.
        seconds: the wall time after that, for each part of the work.
        peak_memory: in bytes, for all ranks together.
        gauss_error: with a field, the largest charge that it misses, over the mean density.
        units: "SI" for a case with species, and otherwise None.
        filtered: with the filter in vx, the share of the wave's free energy that it removed.
        momentum_correction: with a field, all the momentum that was taken back from the field's error, on the scale
            of `drift`.
        coarsening: the lowest and the highest value of scheme.coarsening, if any was above 1.
    """

    path: Path
    finished: bool
    time: float
    steps: int
    evaluations: int
    local_evaluations: int
    drift: dict[str, float]
    entropy_change: float
    entropy_fall: float
    min_f: float
    negative_mass: float
    setup_seconds: float
    seconds: dict[str, float]
    peak_memory: int
    steps_gained: int
    gauss_error: float | None = None
    units: str | None = None
    filtered: float | None = None
    momentum_correction: float | None = None
    coarsening: tuple[int, int] | None = None

    def __str__(self) -> str:
        fall = f"largest fall {self.entropy_fall:.1e}" if self.entropy_fall else "never fell"
        outcome = "reached" if self.finished else "stopped at"
        advice = "; carry on with --resume" if not self.finished and self.steps_gained > 0 else ""
        local = f" and {self.local_evaluations} local evaluations" if self.local_evaluations else ""
        work = f"{counted(self.steps, 'step')}, with {counted(self.evaluations, 'convolution')}{local}"
        unit = _SI_UNITS if self.units == "SI" else dict.fromkeys(_SI_UNITS, "")
        errors = self.drift | ({} if self.gauss_error is None else {"Gauss's law": self.gauss_error})
        return "\n".join(
            [
                f"{outcome} t = {self.time:.6g}{unit['time']} in {work}",
                "conservation errors  " + ", ".join(f"{name} {value:.1e}" for name, value in errors.items()),
                *self._numerical_corrections(),
                f"entropy              {self.entropy_change:+.4e}{unit['entropy']}, {fall}",
                f"negative values      min f {self.min_f:.1e}{unit['f']}, negative mass {self.negative_mass:.1e}"
                + unit["share"],
                f"time                 {sum(self.seconds.values()):.1f} s after {self.setup_seconds:.1f} s of set-up: "
                + format_split(self.seconds),
                f"peak memory          {format_bytes(self.peak_memory)}, all ranks together",
                f"run folder           {self.path}" + advice,
            ]
        )

    def _numerical_corrections(self) -> list[str]:
        lines = []
        if self.coarsening:
            lowest, highest = self.coarsening
            lines.append(f"coarsening           {lowest}" + f" to {highest}" * (highest > lowest))
        if self.momentum_correction is not None:
            lines.append(f"momentum correction  {self.momentum_correction:.1e} in all, for the error in Gauss's law")
        if self.filtered is not None and self.filtered < 0.01:
            lines.append("filter in vx         removed under 1% of the wave's free energy")
        elif self.filtered is not None:
            lines.append(
                f"filter in vx         removed filaments that had mixed away, with about {self.filtered:.0%} of the "
                "wave's free energy; to study their echoes, set space.filter = false"
            )
        return lines
