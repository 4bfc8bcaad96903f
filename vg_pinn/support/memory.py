"""How much memory is free, so that a request for more can be refused before it is tried."""

import contextlib
import math
import os
import re
from pathlib import Path

# A container's limit, in cgroups 2 and 1.
_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def free_bytes() -> float:
    """Infinity where the system does not say."""
    known = [math.inf]
    with contextlib.suppress(AttributeError, OSError, ValueError):
        known.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    with contextlib.suppress(OSError):
        lines = Path("/proc/meminfo").read_text()
        known += [1024 * int(size) for size in re.findall(r"MemAvailable:\s*(\d+)", lines)]
    for limit in _LIMITS:
        with contextlib.suppress(OSError, ValueError):
            known.append(int(Path(limit).read_text()))
    return min(size for size in known if size > 0)
