"""The files of earlier jobs that a resumed run cannot keep."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from parakin.case.settings import Case
from parakin.storage.snapshot import Header
from parakin.support.errors import InputError

_SAME_TIME = 1e-12  # relative

Stored = tuple[Path, Header]


@dataclass(frozen=True)
class Leftovers:
    """They stay as they are until the job has taken a step."""

    damaged: dict[Path, str] = field(default_factory=dict)  # what is wrong with each; they are set aside
    outdated: list[Path] = field(default_factory=list)  # snapshots that the run writes again; they are deleted


def outdated_snapshots(stored: Sequence[Stored], case: Case, time: float) -> list[Stored]:
    """The snapshots without the whole f that a run from `time` writes again: the later ones, and one at its end.

    Refuse a case that would drop one of them for good.
    """
    output_times = np.array(case.output_times())
    outdated = []
    for path, header in stored:
        own_time = header.state.time
        is_kept = own_time <= time and own_time < case.time.end * (1 - _SAME_TIME)
        if header.holds == "whole" or is_kept:
            continue
        if not np.isclose(output_times, own_time, rtol=_SAME_TIME, atol=0).any():
            raise InputError(
                f"cannot resume in {path.parent}: the whole f is stored only up to t = {time:g}, and going on from "
                f"there would drop {path.name}, of t = {own_time:g}; restore time.end and output.every, or move the "
                f"snapshots after t = {time:g} away"
            )
        outdated.append((path, header))
    return outdated
