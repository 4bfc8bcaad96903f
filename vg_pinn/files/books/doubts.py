"""Counting the rows that have a price, but may not be the contracts that were meant."""

import collections
from collections.abc import Iterable, Iterator

import numpy as np

from vg_pinn.contracts.kinds import MIXED
from vg_pinn.numerics.columns import Floats, Indices, Mask
from vg_pinn.options import Options


class Doubts:
    """By what is in doubt, the number of rows and the first one's line."""

    def __init__(self) -> None:
        self._counts: collections.Counter[str] = collections.Counter()
        self._lines: dict[str, int] = {}

    def add(
        self, found: Iterable[tuple[Mask, str]], options: Options, prices: Floats, lines: Indices
    ) -> None:
        """Those that were `found` in reading a batch, and those of its contracts."""
        for rows, text in found:
            self._count(text, lines[rows & np.isfinite(prices)])
        for rows, own in options.by_contract() if options.contract is MIXED else ():
            with np.errstate(all="ignore"):
                for some, text in own.contract.doubts(own.columns, prices[rows]):
                    self._count(text, lines[rows][some & np.isfinite(prices[rows])])

    def _count(self, text: str, lines: Indices) -> None:
        if lines.size:
            self._counts[text] += len(lines)
            self._lines.setdefault(text, int(lines[0]))

    def warnings(self) -> Iterator[str]:
        for text, count in self._counts.items():
            others = f" and {count - 1:,} more" if count > 1 else ""
            yield f"line {self._lines[text]}{others}: {text}."
