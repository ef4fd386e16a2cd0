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
    """Drifts cover the whole run. Times are those of this job, as the mean over its ranks."""

    path: Path
    finished: bool  # False if the run stopped early, and can be resumed
    time: float
    steps: int
    evaluations: int  # convolutions
    local_evaluations: int  # of the stencils alone, between convolutions
    drift: dict[str, float]  # the largest relative change of mass, momentum and energy
    entropy_change: float
    entropy_fall: float  # the largest in one step; 0 if it never fell
    min_f: float
    negative_mass: float
    setup_seconds: float
    seconds: dict[str, float]
    peak_memory: int  # bytes, all ranks together
    steps_gained: int  # by this job; if it stopped early with none, another like it will gain none either
    gauss_error: float | None = None  # with a field: the largest charge that it misses, over the mean density
    units: str | None = None  # "SI" for a case with species; otherwise the figures are in the case's own units
    filtered: float | None = None  # with the filter in vx: the share of the wave's free energy that it removed
    # With a field: all the momentum that was taken back from the field's error, on the scale of `drift`.
    momentum_correction: float | None = None
    coarsening: tuple[int, int] | None = None  # the lowest and the highest ratio, if any was above 1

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
