"""Shares a long call among threads, in pieces that bound its memory, and shows its progress."""

import threading
from collections.abc import Callable

import numpy as np

from vg_pinn.contracts.vanilla import VANILLA
from vg_pinn.kernel.threads import in_pieces, thread_count
from vg_pinn.methods.lattice.grouping import groups
from vg_pinn.methods.lattice.schedules import schedule_keys
from vg_pinn.models.process import Supply
from vg_pinn.numerics.columns import Indices
from vg_pinn.options import Options
from vg_pinn.support.progress import progress_bar

# Sizes are in rows, of which a schedule counts as this many, and each of its dates as one.
_SCHEDULE = 48
# And with a variance, as this many times more.
_WITH_VARIANCE = 32
# The most in a piece; and the least that is worth a thread, or a bar.
_MOST, _LEAST = 1 << 17, 1 << 12


def by_pieces(
    work: Callable[[Indices | None, threading.Event], None], options: Options, cases: int
) -> None:
    """Calls `work(rows, stop)` until all rows are done; None is all of them. `stop` is set when
    another thread has failed or was interrupted."""
    stop = threading.Event()
    if Supply.VARIANCE in options.model.supplies:
        cases *= _WITH_VARIANCE
    is_alone = options.contract.name == VANILLA and thread_count() == 1
    is_small = options.count * cases * _SCHEDULE <= (_MOST if is_alone else _LEAST)
    if is_small or len(pieces := _pieces(options, cases)) == 1:
        work(None, stop)
        return
    with progress_bar("lattice", total=options.count, unit="row", delay=2, leave=False) as bar:

        def do(place: int, _: int) -> int:
            try:
                with np.errstate(all="ignore"):
                    work(pieces[place], stop)
            except BaseException:
                stop.set()
                raise
            bar.update(len(pieces[place]))
            return 0

        try:
            in_pieces(do, len(pieces), 1)
        finally:
            stop.set()


def _pieces(options: Options, cases: int) -> list[Indices]:
    """A schedule's rows stay together, unless they are too many for one piece."""
    schedule, some = groups(schedule_keys(options), options.count)
    order, counts = np.argsort(schedule, kind="stable"), np.bincount(schedule)
    terms = options.select(some).terms
    dates = sum(np.nan_to_num(terms.get(name, 0.0)) for name in ("exercise_dates", "monitoring"))
    sizes = cases * (counts + _SCHEDULE + dates)
    total, threads = sizes.sum(), thread_count()
    count = threads * int(np.ceil(total / (threads * _MOST)))
    count = max(min(count * min(threads, 2), int(total) // _LEAST), 1)
    piece = ((np.cumsum(sizes) - sizes) * count / total).astype(np.int64)
    parts = np.split(order, (np.cumsum(counts) - counts)[np.flatnonzero(np.diff(piece)) + 1])
    return [
        own for part in parts for own in np.array_split(part, 1 + len(part) * cases // (2 * _MOST))
    ]
