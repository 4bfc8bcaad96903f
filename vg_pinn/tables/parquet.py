"""Reading Parquet, some rows at a time: one file, or a folder of them as Dask and Spark write."""

import contextlib
import itertools
import json
import os
import re
import urllib.parse
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from vg_pinn.errors import InputError
from vg_pinn.tables.cells import cell_of
from vg_pinn.tables.table import SAMPLE_ROWS, Row, Table

MAX_PARTS = 10_000
_PIECE_CELLS = 4_000_000
_SUFFIXES = (".parquet", ".pq", ".parq")
# polars knows zones by name only, and stops at one such as +05:30 unless this is set.
_ANY_ZONE = "POLARS_IGNORE_TIMEZONE_PARSE_ERROR"
_OFFSET = re.compile(r"([+-])(\d\d):?(\d\d)")
# pandas stores a period as a count of these since 1970.
_PERIOD_UNITS = {"D": "D", "M": "M", "ME": "M", "h": "h", "H": "h", "min": "m", "T": "m", "s": "s"}
_UNNAMED_INDEX = "__null_dask_index__"


@dataclass(kw_only=True)
class ParquetTable(Table):
    """`frames` may be called in the place of `chunks`. Its rows count from line 2."""

    frames: Callable[[], Iterator[pl.DataFrame]]


@contextlib.contextmanager
def _reading(name: object) -> Iterator[None]:
    is_ours = _ANY_ZONE not in os.environ
    os.environ.setdefault(_ANY_ZONE, "1")
    try:
        yield
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError) as error:
        problem = str(error).strip().partition("\n")[0][:100]
        raise InputError(
            f"{name} is not a readable Parquet file ({problem}): write it again."
        ) from None
    finally:
        if is_ours:
            os.environ.pop(_ANY_ZONE, None)


def folder_parts(folder: Path) -> list[Path]:
    """In order, so that part.10 follows part.9. Names that start with _ or . are bookkeeping."""
    files = (
        path
        for path in folder.rglob("*")
        if path.suffix.lower() in _SUFFIXES
        and not any(name[0] in "._" for name in path.relative_to(folder).parts)
        and path.is_file()
    )
    if len(parts := list(itertools.islice(files, MAX_PARTS + 1))) > MAX_PARTS:
        raise InputError(f"{folder} has over {MAX_PARTS:,} Parquet files: write fewer.")
    return sorted(parts, key=lambda path: re.sub(r"\d+", lambda n: n[0].zfill(20), str(path)))


def parquet_table(name: str, path: Path) -> ParquetTable:
    parts = folder_parts(path) if path.is_dir() else [path]
    with _reading(name):
        scans = [_scan(part, path) for part in parts]
        counts = [scan.select(pl.len()).collect().item() for scan in scans]
        headers = [scan.collect_schema().names() for scan in scans]
        head = _plain(scans[int(np.argmax(np.array(counts) > 0))].head(SAMPLE_ROWS).collect())
        # One part's whole numbers must not round another's fractions.
        empty = [_plain(scan.head(0).collect()) for scan in scans]
        schema = pl.concat([head, *empty], how="diagonal_relaxed").schema
    header, done = head.columns, 0
    for part, own in zip(parts, headers, strict=True):
        if set(own) != set(header):
            raise InputError(f"{part} has other columns than the rest of {name}: move it out.")

    def frames() -> Iterator[pl.DataFrame]:
        nonlocal done
        size = max(1, _PIECE_CELLS // max(1, len(header)))
        for scan, count in zip(scans, counts, strict=True):
            for start in range(0, count, size):
                with _reading(name):
                    frame = _plain(scan.slice(start, size).collect()).select(header).cast(schema)
                done += len(frame)
                yield frame

    def rows() -> Iterator[Row]:
        values = itertools.chain.from_iterable(frame.iter_rows() for frame in frames())
        yield from enumerate((list(map(cell_of, row)) for row in values), 2)

    return ParquetTable(
        header=header,
        rows=rows(),
        form=f"Parquet, in {len(parts):,} files" if path.is_dir() else "Parquet",
        fraction_read=lambda: done / (sum(counts) or 1),
        sample=[list(map(cell_of, row)) for row in head.iter_rows()],
        frames=frames,
    )


def _scan(part: Path, root: Path) -> pl.LazyFrame:
    """A folder named kind=put gives its files that column."""
    scan = pl.scan_parquet(part, glob=False, hive_partitioning=False)
    names = scan.collect_schema().names()
    for folder in part.relative_to(root).parts[:-1]:
        key, equals, value = map(urllib.parse.unquote, folder.partition("="))
        if equals and key not in names:
            text = None if value == "__HIVE_DEFAULT_PARTITION__" else value
            scan = scan.with_columns(pl.lit(text, pl.String).alias(key))
    return scan.drop(_UNNAMED_INDEX) if _UNNAMED_INDEX in names else scan


def _plain(frame: pl.DataFrame) -> pl.DataFrame:
    """With text in the place of the types that only some programs know."""
    return pl.DataFrame([_plain_column(column).alias(column.name) for column in frame])


def _plain_column(column: pl.Series) -> pl.Series:
    dtype: Any = column.dtype
    if hasattr(dtype, "ext_name"):
        stored = column.ext.storage()
        if dtype.ext_name() == "pandas.period":
            return _periods(stored, dtype.ext_metadata() or "")
        return _plain_column(stored)
    if dtype == pl.Binary:
        with contextlib.suppress(pl.exceptions.PolarsError):
            return column.cast(pl.String)
        return column.bin.encode("hex")
    if dtype == pl.Datetime and (offset := _OFFSET.fullmatch(dtype.time_zone or "")):
        minutes = int(offset[1] + "1") * (60 * int(offset[2]) + int(offset[3]))
        utc = column.to_physical().cast(pl.Datetime(dtype.time_unit))
        local = utc.dt.offset_by(f"{minutes}m")
        return local.dt.to_string(f"%Y-%m-%d %H:%M:%S%.f{offset[1]}{offset[2]}:{offset[3]}")
    return column


def _periods(counts: pl.Series, metadata: str) -> pl.Series:
    """Days, months and times as ISO 8601 has them. No other period names an expiry."""
    try:
        frequency = str(json.loads(metadata)["freq"])
    except (ValueError, LookupError, TypeError):
        frequency = "?"
    if unit := _PERIOD_UNITS.get(frequency):
        stamps = counts.fill_null(0).to_numpy().astype(f"datetime64[{unit}]")
        texts = pl.Series(np.datetime_as_string(stamps, "m" if unit == "h" else None))
    elif frequency in ("Y-DEC", "A-DEC"):
        texts = (counts + 1970).cast(pl.String)
    elif frequency.startswith("Q-"):
        texts = (counts // 4 + 1970).cast(pl.String) + "Q" + (counts % 4 + 1).cast(pl.String)
    else:
        texts = counts.cast(pl.String) + f" periods of {frequency} since 1970"
    return texts.set(counts.is_null(), None)
