"""Probes of the machine's memory."""

import contextlib
import math
import resource
import sys
from pathlib import Path

import psutil

# A control group's limit, its usage, and the prefix of the counts in memory.stat that include its subgroups.
_VERSION_1 = "memory.limit_in_bytes", "memory.usage_in_bytes", "total_"
_VERSION_2 = "memory.max", "memory.current", ""


def format_bytes(size: float) -> str:
    power = min(5, int(math.log(max(size, 1), 1024)))
    return f"{size / 1024**power:.4g} {('B', 'KiB', 'MiB', 'GiB', 'TiB', 'PiB')[power]}"


def available_memory(root: Path = Path("/")) -> int:
    """Free memory, within what is left of the limits that a scheduler or container sets through control groups."""
    room = [psutil.virtual_memory().available]
    with contextlib.suppress(OSError):
        for line in (root / "proc/self/cgroup").read_text().splitlines():
            _, controllers, name = line.split(":", 2)
            if not controllers or "memory" in controllers.split(","):
                group = Path(name.lstrip("/"))
                mount = root / "sys/fs/cgroup" / controllers
                for folder in (group, *group.parents):
                    with contextlib.suppress(OSError, ValueError):
                        room.append(_room_in_group(mount / folder, *(_VERSION_1 if controllers else _VERSION_2)))
    return max(0, int(min(room)))


def _room_in_group(folder: Path, limit: str, usage: str, prefix: str) -> int:
    """The usage includes cached files, such as the last snapshot, which the kernel gives up on demand."""
    room = int((folder / limit).read_text())
    with contextlib.suppress(OSError):
        counts = dict(line.split() for line in (folder / "memory.stat").read_text().splitlines())
        cache = sum(int(counts.get(f"{prefix}{kind}_file", 0)) for kind in ("active", "inactive"))
        room -= max(0, int((folder / usage).read_text()) - cache)
    return room


def address_space_left() -> tuple[float, str]:
    """What this process may still allocate under its own limits, and the shell command that sets the tightest."""
    used = psutil.Process().memory_info()
    limits = (
        (resource.RLIMIT_AS, used.vms, "ulimit -v"),
        (resource.RLIMIT_DATA, getattr(used, "data", 0), "ulimit -d"),
    )
    room = [(math.inf, "")]
    for kind, usage, command in limits:
        limit, _ = resource.getrlimit(kind)
        if limit != resource.RLIM_INFINITY:
            room.append((max(0, limit - usage), command))
    return min(room)


def reset_peak_memory() -> None:
    """Count `peak_memory` afresh from now, where the system allows that."""
    with contextlib.suppress(OSError):
        Path("/proc/self/clear_refs").write_text("5")


def peak_memory() -> int:
    """This process's peak resident memory. On Linux, getrusage would count the parent's too."""
    with contextlib.suppress(OSError, IndexError):
        return 1024 * int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0])
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
