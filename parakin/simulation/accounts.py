"""What a run keeps track of, beside its state."""

from dataclasses import dataclass, field

from parakin.vlasov.linear_wave import LinearWave


@dataclass(frozen=True)
class Origin:
    """What the start fixes for the whole run."""

    peak: float  # max f, which sets an isolated species' floor
    start_checksum: str = ""  # a word for each file that a species started from
    is_symmetric: bool = False  # about a magnetic field, which then does nothing
    # Of a lone species, in the units of its kernel:
    bulk: tuple[float, ...] = ()  # its mean density and temperature, which set the onset
    compression_temperature: float = 0.0
    onset_age: float = 0.0  # the time that had passed for the onset at t = 0
    # In space:
    wavenumber: float = 0.0  # of the strongest wave
    smearing_step: float = 0.0
    waves: list[LinearWave] = field(default_factory=list)  # as the check of resolution takes them


@dataclass
class Tallies:
    """What adds up over the steps."""

    steps: int = 0
    earlier_convolutions: int = 0  # by the jobs before this one
    earlier_local_evaluations: int = 0
    strongest_wave: float = 0.0  # the largest `wave_size` so far
    filtered: float = 0.0  # see `Motion.filter`
    momentum_correction: float = 0.0  # see `Kicks`

    @property
    def filtered_share(self) -> float:
        """The free energy that the filter in vx has removed, over the most that the wave has had."""
        return self.filtered / self.strongest_wave**2
