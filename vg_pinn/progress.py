"""Progress bars, on standard error."""

import sys
from typing import Any

from tqdm import tqdm


def progress_bar(label: str | None, **options: Any) -> tqdm:
    """A bar that redraws rarely when it goes to a log. With no label it is hidden."""
    interval = 0.2 if sys.stderr.isatty() else 15
    return tqdm(
        desc=label,
        disable=label is None,
        mininterval=interval,
        maxinterval=60,
        miniters=1,
        dynamic_ncols=True,
        **options,
    )
