"""The back end that runs a routine at once, on NumPy: in float64, and with a single lane."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np


class Eager:
    # `span` is the nodes in a vector, for a routine that runs along them.
    is_compiled, dtype, lanes, span = False, "float64", 1, 1

    def call(self, function: Callable[..., None], *args: Any) -> None:
        """`function(back end, *args)`, which is compiled once however often it is called."""
        function(self, *args)

    def loop(self, start: Any, stop: Any, step: Any = 1) -> Iterator[Any]:
        """Counts as `range` does."""
        return iter(range(start, stop, step))

    def each(self, start: Any, stop: Any, step: Any = 1) -> Iterator[Any]:
        """A loop whose turns do not depend on each other, so that NumPy takes them all at once."""
        yield np.arange(start, stop, step)

    def nodes(self, count: Any) -> Iterator[Any]:
        """`each` node of a grid, `span` at a time. The index may have a whole number added to it,
        and may be made `real` or `double`."""
        yield np.arange(count)

    def vector(self, x: Any) -> Any:
        """Spread over a whole vector now, and not in each turn of a loop that follows."""
        return x

    def vectors(self, array: Any) -> Any:
        """The same memory, with `span` nodes in an item."""
        return array

    def when(self, condition: Any) -> Iterator[None]:
        """A loop of one turn if the condition holds in any lane, and otherwise of none."""
        if np.any(condition):
            yield

    def any(self, condition: Any) -> Any:
        """Whether it holds in any lane."""
        return np.any(condition)

    def real(self, x: Any) -> Any:
        """In the routine's own precision."""
        return x * 1.0

    def double(self, x: Any) -> Any:
        return x * 1.0

    def floor(self, x: Any, low: Any, high: Any) -> Any:
        """An index from `low`, which is 0 or more, to `high`. NaN gives `low`."""
        return np.fmin(np.fmax(x, low), high).astype(np.int64)

    def formula(self, function: Callable[..., list[Any]], *args: Any) -> list[Any]:
        """`function(*args)`, which may use all that the row kernel has for single columns."""
        return function(*args)

    def lane_sum(self, x: Any) -> Any:
        return x

    def lane_numbers(self) -> Any:
        return 0

    def lane(self, item: Any, lane: Any) -> Any:
        """One lane of a number or of an array."""
        return item

    def transposed(self, rows: list[Any]) -> list[Any]:
        """Of a number for each lane: lane j of number i becomes lane i of number j."""
        return rows

    def add_at(self, array: Any, index: Any, number: Any) -> None:
        """Adds to one item of an array. Turns of `each` may add to the same one."""
        np.add.at(array, index, number)

    def swapped(self, a: Any, b: Any, size: int) -> list[Any]:
        """Two vectors as blocks of that size, with a's odd blocks and b's even ones swapped."""
        raise NotImplementedError("NumPy's vectors have one lane")

    def successive(self, array: Any, first: Any, count: int) -> list[Any]:
        """That many items from each node's index on. A node's lanes all have the same index."""
        return [array[first + k] for k in range(count)]
