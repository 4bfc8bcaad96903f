"""Control variates: what is known exactly of a contract's near twin, on the same paths.

The twin sees each cash dividend as a sure share of the spot. For an arithmetic Asian it also takes
a geometric mean, scaled to have the same expectation (Kemna and Vorst 1990). A price is the twin's
plus the mean difference between the two, so most of the noise and of the steps' bias cancels.
"""

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from vg_pinn.contracts.variance_swap import VarianceSwap
from vg_pinn.contracts.watching import OptionOnMoves, Path, Watching
from vg_pinn.methods.paths.groups import Group
from vg_pinn.methods.paths.moments import swap_payments
from vg_pinn.methods.paths.transform import WeightedMoves, option_payments
from vg_pinn.methods.simulation.schedule import Schedule
from vg_pinn.numerics.columns import Floats, Indices

# Rows whose payments on a chunk of paths are held at a time.
_PIECE_ROWS = 64


class Twin:
    """Of one group. `moves` are those of a walk over its `schedule`, by stop and path."""

    def __init__(self, group: Group, mean: float) -> None:
        """`mean` is that of an option's `WeightedMoves`."""
        self._group, self._mean = group, mean
        self._contract = contract = group.contract(Watching)
        self.schedule = Schedule.of(group.market, group.dates)
        if isinstance(contract, OptionOnMoves):
            self._strike, self.level = group.strike_and_level()
            self.level = self.level / mean if contract.is_arithmetic else self.level

    @classmethod
    def of(cls, groups: Sequence[Group]) -> tuple[list["Twin"], list[Floats]]:
        """With what each row's twin expects to be paid."""
        if isinstance(groups[0].row.contract, VarianceSwap):
            return [cls(group, 1.0) for group in groups], list(map(swap_payments, groups))
        distinct = {group.key: group for group in groups}
        means = {key: WeightedMoves(own.model, own.exposure).mean for key, own in distinct.items()}
        twins = [cls(group, means[group.key]) for group in groups]
        return twins, option_payments(groups, [twin.level for twin in twins])[0]

    def differences(self, moves: Floats, rows: Indices) -> Iterator[tuple[Indices, Floats]]:
        """What the contract pays more than its twin, by row and path, for a few rows at a time.
        What an option's two averages explain of that, whose means are known, is taken out."""
        group, contract = self._group, self._contract
        logs = np.cumsum(moves, axis=0)
        relative, at_dates = np.exp(logs), self.schedule.places
        if isinstance(contract, OptionOnMoves):
            # The weight of each date's own ln(spot / forward).
            exposure = -np.diff(group.exposure, append=0.0)
            geometric, numeraire = np.exp(exposure @ logs[at_dates])
            known = [geometric * numeraire - self._mean]
            known += [exposure[0] @ relative[at_dates] - exposure[0].sum()] * contract.is_arithmetic
            unexplained = _regression(np.array(known))
        spots = group.terms["spot"][rows]
        for spot in np.unique(spots):
            path, same = self._path(spot, relative), rows[spots == spot]
            for own in np.array_split(same, 1 + len(same) // _PIECE_ROWS):
                terms = {name: column[own, None] for name, column in group.terms.items()}
                paid = contract.on_paths(terms, path)
                if isinstance(contract, OptionOnMoves):
                    gains = self._strike[own, None] - self.level[own, None] * geometric
                    paid = paid - numeraire * np.maximum(terms["sign"] * gains, 0)
                    yield own, unexplained(paid)
                else:
                    twin = Path(group.forwards[own[0], :, None] * relative[at_dates], moves[:0])
                    yield own, paid - contract.on_paths(terms, twin)

    def _path(self, spot: float, relative: Floats) -> Path:
        """From spot / forward at each stop, without the dividends."""
        schedule, drops, first = self.schedule, [], 0
        spots = relative * (spot * np.exp(np.cumsum(schedule.carry)))[:, None]
        left: Floats = np.ones(relative.shape[1])
        for stop in np.flatnonzero(schedule.cash).tolist():
            spots[first:stop] *= left
            share = 1 - schedule.cash[stop] / (left * spots[stop])
            share = np.fmax(share, self._contract.least_left)
            drops.append(np.log(share))
            left, first = left * share, stop
        if drops:
            spots[first:] *= left
        if len(schedule.places) < len(spots):
            spots = spots[schedule.places]
        return Path(spots, np.reshape(drops, (-1, len(left))))


def _regression(known: Floats) -> Callable[[Floats], Floats]:
    """It takes out of some values what the `known` ones, of mean 0, explain. Both are by path.

    Each half of the paths has the slopes of the other. Slopes that were fitted to their own paths
    would follow a rare large jump, and so hide its noise and bias the mean.
    """
    halves = np.stack(np.split(known, 2, axis=1))
    centred = halves - halves.mean(axis=2, keepdims=True)
    fits = np.linalg.pinv(centred @ centred.mT, 1e-12, hermitian=True) @ centred

    def unexplained(values: Floats) -> Floats:
        slopes = np.stack(np.split(values, 2, axis=1)) @ fits.mT
        return values - np.hstack(slopes[::-1] @ halves)

    return unexplained
