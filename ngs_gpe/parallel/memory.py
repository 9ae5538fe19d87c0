"""How much more memory this process can take."""

import math
import sys
from pathlib import Path

import psutil

# The limit and use of a container or a batch job, in the two versions of Linux's control groups.
_GROUPS = (
    ("/sys/fs/cgroup", "memory.max", "memory.current", "inactive_file"),
    (
        "/sys/fs/cgroup/memory",
        "memory.limit_in_bytes",
        "memory.usage_in_bytes",
        "total_inactive_file",
    ),
)
# Less than this is taken without a look, which would cost more than a small step.
_SMALL_BYTES = 20e6


def free_bytes() -> float:
    """The least of what the machine, the control group and the process's own limit leave."""
    return min(psutil.virtual_memory().available, _left_in_group(), _left_of_limit())


def fits(size: float) -> bool:
    """Whether so many more bytes can be had."""
    return size < _SMALL_BYTES or size <= free_bytes()


def require(size: float) -> None:
    """Raise `MemoryError` unless they can. Trying instead might get the process killed."""
    if not fits(size):
        raise MemoryError(f"{size / 1e9:.2g} GB are needed, but {free_bytes() / 1e9:.2g} are free")


def _left_in_group() -> float:
    left = math.inf
    try:
        own = [line.rpartition(":")[2] for line in Path("/proc/self/cgroup").read_text().split()]
    except OSError:
        return left
    for root, limit, usage, cache in _GROUPS:
        for folder in {Path(root), *(Path(root + place) for place in own)}:
            try:
                room = int((folder / limit).read_text()) - int((folder / usage).read_text())
                words = (folder / "memory.stat").read_text().split()
                left = min(left, room + int(words[words.index(cache) + 1]))
            except (OSError, ValueError):
                continue  # There is no such group, or it has no limit.
    return left


def _left_of_limit() -> float:
    if sys.platform == "win32":
        return math.inf
    import resource

    limit = resource.getrlimit(resource.RLIMIT_AS)[0]
    return (
        math.inf if limit == resource.RLIM_INFINITY else limit - psutil.Process().memory_info().vms
    )
