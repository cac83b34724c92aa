"""Find how much memory this process uses and may use, and raise its limit on open files."""

import ctypes
import os
import sys
from contextlib import suppress
from pathlib import Path

_SPARE_FILES = 512  # beside HTTP connections: Redis, pipes to children, and Python's own


def memory_bytes(system: Path = Path("/")) -> int:
    """Return the machine's memory, or the limit of our container or systemd unit if lower."""
    limits = [os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")]
    groups = []
    with suppress(OSError):
        groups = (system / "proc/self/cgroup").read_text().splitlines()
    for _, controllers, path in (group.split(":", 2) for group in groups):
        if controllers in ("", "memory"):  # version 2 or 1 of cgroups
            name = "memory.limit_in_bytes" if controllers else "memory.max"
            own = Path(path.lstrip("/"))
            for group in (own, *own.parents):
                with suppress(OSError, ValueError):  # not mounted, or "max"
                    file = system / "sys/fs/cgroup" / controllers / group / name
                    limits.append(int(file.read_text()))
    return min(limits)


def private_bytes() -> int:
    """Return the memory that only this process holds, or without `/proc` the most it has held."""
    try:
        resident, shared = map(int, Path("/proc/self/statm").read_text().split()[1:3])
        return (resident - shared) * os.sysconf("SC_PAGE_SIZE")
    except OSError:
        import resource

        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
        return peak if sys.platform == "darwin" else 1024 * peak


def give_back_memory() -> None:
    """Return freed memory to the system. glibc would keep all that lies below a block in use."""
    if pool := getattr(sys.modules.get("pyarrow"), "default_memory_pool", None):
        pool().release_unused()
    if sys.platform == "linux":
        with suppress(AttributeError):  # another C library
            ctypes.CDLL(None).malloc_trim(0)


def allow_connections(wanted: int) -> int:
    """Raise the limit on open files as far as needed; return how many connections it allows."""
    try:
        import resource
    except ImportError:  # Windows
        return wanted
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    needed = wanted + _SPARE_FILES
    if soft == resource.RLIM_INFINITY or soft >= needed:
        return wanted
    with suppress(OSError, ValueError):
        raised = needed if hard == resource.RLIM_INFINITY else min(needed, hard)
        resource.setrlimit(resource.RLIMIT_NOFILE, (raised, hard))
        soft = raised
    return min(wanted, max(soft - _SPARE_FILES, soft // 2))
