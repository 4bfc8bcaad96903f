"""Progress bars, on standard error."""

import functools
import sys
import threading
from typing import Any


@functools.cache
def _bar_class() -> Any:
    from tqdm import tqdm

    class Bar(tqdm):
        # tqdm would leave a thread running, and its lock would fix how the host starts processes.
        monitor_interval = 0
        _lock = threading.RLock()

    return Bar


def progress_bar(label: str | None, **options: Any) -> Any:
    """A bar that redraws rarely when it goes to a log. With no label it is hidden."""
    return _bar_class()(
        desc=label,
        disable=label is None or sys.stderr is None,
        mininterval=0.2 if sys.stderr and sys.stderr.isatty() else 15,
        miniters=1,
        dynamic_ncols=True,
        **options,
    )
