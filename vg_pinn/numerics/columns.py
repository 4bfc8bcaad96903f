"""Types for code that only NumPy reaches. Formulas that any back end traces use `ops.Array`."""

from collections.abc import Mapping
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.floating[Any]]
Complexes: TypeAlias = NDArray[np.complexfloating[Any, Any]]
Mask: TypeAlias = NDArray[np.bool_]
Indices: TypeAlias = NDArray[np.integer[Any]]
# What chooses some rows of a column.
Rows: TypeAlias = Mask | Indices | slice | int
# A value for each row, or one that all rows share.
Column: TypeAlias = Floats | float
# Named columns of one length.
FloatColumns: TypeAlias = Mapping[str, Floats]


def take(column: Column, rows: Rows) -> Column:
    """Those rows of a column. A shared value stays shared."""
    return column[rows] if isinstance(column, np.ndarray) and column.ndim else column
