"""Sharing rows among threads. None outlives a call, so there is nothing for a fork to break."""

import contextlib
import functools
import math
import os
import threading
from collections.abc import Callable
from pathlib import Path

from vg_pinn.errors import InputError

THREADS_VARIABLE = "VG_PINN_THREADS"
# Linux's limit on a container's processor time, as a quota and a period: in cgroups 2, and 1.
_QUOTA_FILES = (("cpu.max",), ("cpu/cpu.cfs_quota_us", "cpu/cpu.cfs_period_us"))
_CGROUP = Path("/sys/fs/cgroup")


def thread_count() -> int:
    if text := os.environ.get(THREADS_VARIABLE, "").strip():
        if not text.isdecimal() or int(text) < 1:
            raise InputError(f"{THREADS_VARIABLE} is {text!r}: give a whole number, 1 or more.")
        return int(text)
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return int(min(cores or 1, _quota()))


@functools.cache
def _quota() -> float:
    for names in _QUOTA_FILES:
        try:
            quota, period = map(int, " ".join((_CGROUP / n).read_text() for n in names).split())
        except (OSError, ValueError):
            continue
        if quota > 0:
            return math.ceil(quota / period)
    return math.inf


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
