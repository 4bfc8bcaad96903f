"""A fit for each underlying of one chain, side by side, each saved in a folder of its name."""

import multiprocessing
import os
import urllib.parse
import warnings
from collections.abc import Iterator, Mapping
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from vg_pinn.calibration import api
from vg_pinn.calibration.folder import check_folder
from vg_pinn.calibration.provenance import file_of
from vg_pinn.calibration.stored import RESULT_FILE
from vg_pinn.errors import InputError
from vg_pinn.files.books.names import named_spots
from vg_pinn.files.chains.splitting import split_by_underlying
from vg_pinn.files.schedules import read_dividends
from vg_pinn.kernel.threads import THREADS_VARIABLE, thread_count
from vg_pinn.tables.table import Reading, Table, listed

# In lower case only: ALL is a ticker.
EVERY_UNDERLYING = "all"


@dataclass
class Outcome:
    """`fit` is the content of calibration.json, unless there is an `error`."""

    name: str
    fit: dict[str, Any] | None = None
    error: str = ""
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


def calibrate_each(
    chain: Path, out: Path, overwrite: bool, keywords: Mapping[str, Any]
) -> Iterator[Outcome]:
    """In the order of the names. The `keywords` are those of `calibrate`."""
    reading = Reading(*map(keywords.get, ("decimal", "date_order", "encoding", "sheet")))
    facts = api.make_facts({**keywords, "spot": None}, reading)
    tables = split_by_underlying(chain, facts, reading)
    spots = _spots(keywords.get("spot"), list(tables))
    unpaid: set[str] = set()
    if (path := keywords.get("cash_dividends")) and len(tables) > 1:
        payers = read_dividends(path, reading, bool(keywords.get("project_dividends"))).names
        if not payers:
            raise InputError(f"{path} does not say whose dividends it holds: add an underlying.")
        unpaid = set(tables) - set(payers)
    check_folder(out, overwrite)
    if (out / RESULT_FILE).exists():
        raise InputError(f"{out} holds a single fit: choose another --out.")
    tasks, origin = [], file_of(chain)
    for name, table in tables.items():
        check_folder(folder := out / _folder_name(name), overwrite)
        own = {**keywords, "underlying": name, "spot": spots.get(name)}
        if (start := own.get("start_from")) and Path(start, folder.name).is_dir():
            own["start_from"] = Path(start, folder.name)
        if name in unpaid:
            own |= {"cash_dividends": None, "project_dividends": False}
            table.notes = [*table.notes, f"{path} has no dividends for it: assuming none in cash."]
        tasks.append((table, own, folder, origin))
    if (workers := min(thread_count(), len(tasks))) == 1:
        yield from (_fit(*task) for task in tasks)
        return
    pool = ProcessPoolExecutor(workers, multiprocessing.get_context("spawn"), _use_one_core)
    try:
        yield from pool.map(_fit, *zip(*tasks, strict=True))
    finally:
        pool.shutdown(cancel_futures=True)


def _spots(text: str | None, names: list[str]) -> Mapping[str, str]:
    if text is None:
        return {}
    if not (spots := named_spots(text)) and len(names) > 1:
        raise InputError(
            f"--spot gives one price, but the chain is on {listed(names)}: give each its own, as "
            f"in --spot {names[0]}=100,{names[1]}=50."
        )
    if unknown := [name for name in spots if name not in names]:
        raise InputError(f"--spot names {listed(unknown)}, but the chain is on {listed(names)}.")
    return spots or {names[0]: text}


def _folder_name(name: str) -> str:
    """A name such as BRK/B must stay one folder."""
    return urllib.parse.quote(name, safe=" &")


def _use_one_core() -> None:
    os.environ[THREADS_VARIABLE] = "1"


def _fit(
    table: Table, keywords: Mapping[str, Any], folder: Path, origin: Mapping[str, Any]
) -> Outcome:
    name = keywords["underlying"]
    try:
        with warnings.catch_warnings(record=True) as caught:
            result = api.calibrate(replace(table, rows=iter(table.rows)), **keywords)
            result = replace(result, source={**(result.source or {}), **origin})
            result.save(folder, overwrite=True)
    # Whatever stops one name must not lose the others.
    except Exception as error:
        is_old = (folder / RESULT_FILE).exists()
        return Outcome(
            name,
            error=str(error) if isinstance(error, (InputError, OSError)) else repr(error),
            warnings=[f"{folder} still holds an earlier fit."] * is_old,
        )
    warned = [*result.warnings, *(str(warning.message) for warning in caught)]
    return Outcome(name, result.to_json(), "", list(result.notes), warned)
