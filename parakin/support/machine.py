"""Probes of the machine's memory."""

import contextlib
import math
import resource
import sys
from pathlib import Path

import psutil


def format_bytes(size: float) -> str:
    power = min(5, int(math.log(max(size, 1), 1024)))
    return f"{size / 1024**power:.4g} {('B', 'KiB', 'MiB', 'GiB', 'TiB', 'PiB')[power]}"


def available_memory() -> int:
    """Free memory, within the limits that a scheduler or container sets through control groups."""
    limits = [psutil.virtual_memory().available]
    with contextlib.suppress(OSError):
        for line in Path("/proc/self/cgroup").read_text().splitlines():
            group = Path(line.split(":", 2)[2].lstrip("/"))
            for root, name in (("", "memory.max"), ("memory", "memory.limit_in_bytes")):
                for folder in (group, *group.parents):
                    with contextlib.suppress(OSError, ValueError):
                        limits.append(int(Path("/sys/fs/cgroup", root, folder, name).read_text()))
    return int(min(limits))


def peak_memory() -> int:
    """This process's peak resident memory. On Linux, getrusage would count the parent's too."""
    with contextlib.suppress(OSError, IndexError):
        return 1024 * int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0])
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
