"""Sharing rows among threads. None outlives a call, so there is nothing for a fork to break."""

import contextlib
import functools
import math
import os
import threading
from collections.abc import Callable
from pathlib import Path, PurePosixPath

from vg_pinn.errors import InputError

THREADS_VARIABLE = "VG_PINN_THREADS"
# Linux's limit on processor time, as a quota and a period, by controller: in cgroups 2, and 1.
_QUOTA_FILES = {"": ("cpu.max",), "cpu": ("cpu.cfs_quota_us", "cpu.cfs_period_us")}
_CGROUP, _MEMBERSHIP = Path("/sys/fs/cgroup"), Path("/proc/self/cgroup")


def thread_count() -> int:
    if text := os.environ.get(THREADS_VARIABLE, "").strip():
        if not text.isdecimal() or int(text) < 1:
            raise InputError(f"{THREADS_VARIABLE} is {text!r}: give a whole number, 1 or more.")
        return int(text)
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return int(min(cores or 1, _quota()))


@functools.cache
def _quota() -> float:
    """In cores: the least of this process's cgroup and all those above it."""
    own = dict.fromkeys(_QUOTA_FILES, "/")
    with contextlib.suppress(OSError, ValueError):
        for line in _MEMBERSHIP.read_text().splitlines():
            _, controllers, path = line.split(":", 2)
            own |= dict.fromkeys(controllers.split(","), path)
    least = math.inf
    for controller, names in _QUOTA_FILES.items():
        group = PurePosixPath(own[controller].lstrip("/"))
        for folder in (_CGROUP / controller / level for level in (group, *group.parents)):
            with contextlib.suppress(OSError, ValueError):
                quota, period = map(int, " ".join((folder / n).read_text() for n in names).split())
                if quota > 0:
                    least = min(least, math.ceil(quota / period))
    return least


def in_pieces(work: Callable[[int, int], int], rows: int, piece: int) -> bool:
    """Calls `work(start, stop)` until all rows are done, and says if any call returned non-zero.

    The caller's thread works too, so it sees Ctrl-C after each piece, and stops the others.
    """
    starts, results = iter(range(0, rows, piece)), []
    errors: list[BaseException] = []

    def work_through() -> None:
        try:
            while not errors and (start := next(starts, None)) is not None:
                results.append(work(start, min(start + piece, rows)))
        except BaseException as error:
            errors.append(error)

    count = min(thread_count(), rows // piece) - 1
    helpers = [threading.Thread(target=work_through, daemon=True) for _ in range(count)]
    try:
        # If the system has no more threads to give, those that it gave will do.
        with contextlib.suppress(RuntimeError):
            for helper in helpers:
                helper.start()
    except BaseException as error:
        errors.append(error)
    work_through()
    for helper in filter(threading.Thread.is_alive, helpers):
        helper.join()
    if errors:
        raise errors[0]
    return any(results)
