"""What positions gain or lose over a grid: every spot moves alike, and one other thing."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np

from vg_pinn.errors import InputError, suggest
from vg_pinn.files.books.book import PricedBatch
from vg_pinn.files.scenarios import volatility_unit
from vg_pinn.market.calendar import DAYS_IN_YEAR
from vg_pinn.numerics.columns import Floats
from vg_pinn.risk_analysis.positions import Positions
from vg_pinn.tables.numbers import NumberReader

DAYS, VOL, PARAMETER = "days", "vol", "parameter"
_SPOT_SHOCKS = ("-20%", "20%", "21")
_SHOCKS = {DAYS: ("0", "10", "11"), VOL: ("-5%", "5%", "11"), PARAMETER: ("-20%", "20%", "11")}
_MOST_SHOCKS = 201
# Prices that are found at a time. So many stay in the processor's cache.
PIECE_CELLS = 100_000


@dataclass(frozen=True)
class Grid:
    """`spot_shocks` are shares of the spot. By their `kind`, `shocks` are days passed, moves of
    the implied volatility, or shares of the parameter that is `shocked`."""

    spot_shocks: Floats
    shocked: str
    kind: str
    shocks: Floats
    notes: Sequence[str] = ()

    @classmethod
    def read(
        cls,
        spot_shocks: Sequence[str] | None,
        shocked: str,
        shocks: Sequence[str] | None,
        parameters: Collection[str],
    ) -> "Grid":
        """Each axis is its lowest shock, its highest and their count, as text."""
        if shocked not in (known := (DAYS, VOL, *parameters)):
            raise InputError(f"--shock is {shocked!r}: {suggest(shocked, known)}")
        kind = PARAMETER if shocked in parameters and shocked != DAYS else shocked
        steps, notes = _axis("--shocks", shocks or _SHOCKS[kind], kind)
        spots, _ = _axis("--spot-shocks", spot_shocks or _SPOT_SHOCKS, PARAMETER)
        return cls(spots, shocked, kind, steps, notes)

    @property
    def labels(self) -> tuple[list[str], list[str]]:
        form = {DAYS: "{:g}", VOL: "{:+.4g}", PARAMETER: "{:+.4g}%"}[self.kind]
        steps = self.shocks * (1 if self.kind == DAYS else 100)
        return [f"{100 * v:+.4g}%" for v in self.spot_shocks], list(map(form.format, steps))

    @property
    def meaning(self) -> str:
        words = {DAYS: "days passed", VOL: "change in implied volatility (points)"}
        return words.get(self.kind, f"change in {self.shocked}")


def _axis(name: str, texts: Sequence[str], kind: str) -> tuple[Floats, list[str]]:
    said, notes = f"{name} is {' '.join(texts)}", list[str]()
    usage = f"{said}: give the lowest, the highest, and a count up to {_MOST_SHOCKS}."
    if len(texts) != 3:
        raise InputError(usage)
    try:
        low, high, count = map(NumberReader().read, texts)
    except InputError as error:
        raise InputError(f"{name}: {error}.") from None
    if kind == VOL:
        ends, is_bare = np.array([low, high]), np.array(["%" not in text for text in texts[:2]])
        divisor, notes = volatility_unit(ends[is_bare], name)
        low, high = np.where(is_bare, ends / divisor, ends)
    if count % 1 or not 1 <= count <= _MOST_SHOCKS or low > high or (low == high) != (count == 1):
        raise InputError(usage)
    if kind == DAYS and (low < 0 or "%" in "".join(texts)):
        raise InputError(f"{said}: give days, 0 or more, or name a parameter with --shock.")
    if kind == PARAMETER and (
        low < -1 or (low == -1 and "spot" in name) or (high >= 1 and "%" not in texts[1])
    ):
        raise InputError(f"{said}: give changes above -100%, with their sign, such as -20% 20% 21.")
    return np.linspace(low, high, int(count)).round(12) + 0.0, notes


def grid_profits(priced: PricedBatch, grid: Grid) -> tuple[Floats, list[int]]:
    """The total for each shock and spot shock; and the lines that some cell cannot price.

    Such a cell is NaN.
    """
    # The unshocked price is found with the others, so that a grid's error cancels in the profit.
    (spot_shocks, spots), (shocks, steps) = (
        np.unique([0, *axis], return_inverse=True) for axis in (grid.spot_shocks, grid.shocks)
    )
    totals, failed = np.zeros((len(shocks), len(spot_shocks))), []
    for own in Positions.pieces(priced, max(PIECE_CELLS // totals.size, 1)):
        prices = _prices(own, grid, spot_shocks, shocks)
        gains = prices - prices[:, steps[0], spots[0], None, None]
        totals += np.tensordot(own.sizes, gains, 1)
        if not np.isfinite(totals).all():
            is_whole = np.isfinite(gains[:, steps[1:]][:, :, spots[1:]]).all(axis=(1, 2))
            failed += priced.batch.lines[own.rows[~is_whole]].tolist()
    return totals[steps[1:]][:, spots[1:]], failed


def _prices(positions: Positions, grid: Grid, spot_shocks: Floats, shocks: Floats) -> Floats:
    """By position, shock and spot shock."""
    count, width = len(positions.rows), len(spot_shocks)
    if grid.kind == PARAMETER:
        cells = np.repeat(np.arange(count), width), np.tile(spot_shocks, count)
        prices = np.array([positions.scaled(grid.shocked, 1 + s).prices(*cells) for s in shocks])
        return prices.reshape(len(shocks), count, width).swapaxes(0, 1)
    # All the shocks go in one call, as one sweep of a lattice passes through every spot and day.
    which = np.repeat(np.arange(count), len(shocks) * width)
    steps, returns = np.tile(shocks.repeat(width), count), np.tile(spot_shocks, count * len(shocks))
    moves = {"years": steps / DAYS_IN_YEAR} if grid.kind == DAYS else {"vol": steps}
    return positions.prices(which, returns, **moves).reshape(count, len(shocks), width)
