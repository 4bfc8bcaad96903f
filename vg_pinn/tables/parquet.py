"""Reading Parquet, some rows at a time."""

import contextlib
import itertools
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path

import polars as pl

from vg_pinn.errors import InputError
from vg_pinn.tables.cells import cell_of
from vg_pinn.tables.table import Row, Table

_PIECE_CELLS = 4_000_000


@dataclass(kw_only=True)
class ParquetTable(Table):
    """`frames` may be called in the place of `chunks`. Its rows count from line 2."""

    frames: Callable[[], Iterator[pl.DataFrame]]


@contextlib.contextmanager
def _reading(name: str) -> Iterator[None]:
    try:
        yield
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError) as error:
        problem = str(error).strip().partition("\n")[0][:100]
        raise InputError(
            f"{name} is not a readable Parquet file ({problem}): write it again."
        ) from None


def parquet_table(name: str, path: Path) -> ParquetTable:
    with _reading(name):
        scan = pl.scan_parquet(path, glob=False, hive_partitioning=False)
        header, count, done = (
            scan.collect_schema().names(),
            scan.select(pl.len()).collect().item(),
            0,
        )

    def frames() -> Iterator[pl.DataFrame]:
        nonlocal done
        size = max(1, _PIECE_CELLS // max(1, len(header)))
        for start in range(0, count, size):
            with _reading(name):
                frame = scan.slice(start, size).collect()
            done = start + len(frame)
            yield frame

    def rows() -> Iterator[Row]:
        values = itertools.chain.from_iterable(frame.iter_rows() for frame in frames())
        yield from enumerate((list(map(cell_of, row)) for row in values), 2)

    return ParquetTable(
        header=header,
        rows=rows(),
        form="Parquet",
        fraction_read=lambda: done / (count or 1),
        frames=frames,
    )
