"""How much of the machine this process may use, and making the libraries keep to it."""

import math
import os
from collections.abc import Iterator
from pathlib import Path

CGROUP_ROOT = Path("/sys/fs/cgroup")
PROCESS_CGROUPS = Path("/proc/self/cgroup")
_THREAD_VARIABLES = (
    "OMP_NUM_THREADS",
    "MKL_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "ITK_GLOBAL_DEFAULT_NUMBER_OF_THREADS",
)


def _words(path: Path) -> list[str]:
    try:
        return path.read_text().split()
    except OSError:
        return []


def _cgroups(controller: str, root: Path, membership: Path) -> Iterator[Path]:
    """This process's cgroup and all above it, in version 1 or 2: any of them may set a limit."""
    for line in _words(membership):
        _, controllers, place = [*line.split(":", 2), "", ""][:3]
        if not controllers or controller in controllers.split(","):
            relative = Path(place.lstrip("/"))
            yield from (root / controllers / part for part in (relative, *relative.parents))


def available_cpus(root: Path = CGROUP_ROOT, membership: Path = PROCESS_CGROUPS) -> int:
    affinity = getattr(os, "sched_getaffinity", None)
    count = len(affinity(0)) if affinity else os.cpu_count() or 1
    for folder in _cgroups("cpu", root, membership):
        quota = _words(folder / "cpu.max") or (
            _words(folder / "cpu.cfs_quota_us") + _words(folder / "cpu.cfs_period_us")
        )
        if len(quota) == 2 and quota[0].isdecimal():
            count = min(count, math.ceil(int(quota[0]) / int(quota[1])))
    return max(count, 1)


def available_memory_gb(root: Path = CGROUP_ROOT, membership: Path = PROCESS_CGROUPS) -> float:
    size = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    for folder in _cgroups("memory", root, membership):
        limits = _words(folder / "memory.max") + _words(folder / "memory.limit_in_bytes")
        size = min([size, *(int(limit) for limit in limits if limit.isdecimal())])
    return size / 2**30


def limit_threads(count: int) -> None:
    """Call before numpy, torch or ITK is imported; child processes inherit it."""
    os.environ.update(dict.fromkeys(_THREAD_VARIABLES, str(count)))
    # A thread that spins while it waits holds the core that another job's thread is waiting for.
    os.environ.setdefault("OMP_WAIT_POLICY", "PASSIVE")
