"""The public `calibrate`."""

import contextlib
import dataclasses
import datetime
import math
import os
from pathlib import Path
from typing import Any

import numpy as np

from vg_pinn.calibration.cleaning import Selection
from vg_pinn.calibration.fitting import Model
from vg_pinn.calibration.procedure import calibrate_chain
from vg_pinn.calibration.result import Calibration
from vg_pinn.contracts.calendar import DAYS_IN_YEAR
from vg_pinn.contracts.exercise import AMERICAN, EUROPEAN, exercise_code
from vg_pinn.errors import InputError, suggest
from vg_pinn.market.chain import Chain, Facts, read_chain
from vg_pinn.market.chain_layout import header_score
from vg_pinn.pricing.pricer import Pricer, load
from vg_pinn.runs.folder import shipped_names
from vg_pinn.support.progress import progress_bar
from vg_pinn.support.words import flag
from vg_pinn.tables.cells import DateReader, NumberReader, make_readers
from vg_pinn.tables.reading import frame_table, open_table

MIN_DAYS = 7
METHODS = ("auto", "reference")
# Listed in the same symbols as American options are.
_EUROPEAN_INDICES = ("SPX", "XSP", "NDX", "XND", "RUT", "MRUT", "DJX", "VIX", "XEO", "MXE")


def calibrate(
    chain: Any,
    model: str | os.PathLike[str] | Pricer = "vg",
    *,
    exercise: str | None = None,
    per_expiry: bool = False,
    spot: float | str | None = None,
    quote_date: datetime.date | str | None = None,
    expiry: datetime.date | str | None = None,
    rate: float | str | None = None,
    dividend: float | str | None = None,
    min_days: float = MIN_DAYS,
    max_days: float | None = None,
    moneyness: tuple[float, float] | None = None,
    method: str = "auto",
    decimal: str | None = None,
    date_order: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
) -> Calibration:
    """Fits a model to an option chain: a CSV, TSV or xlsx file, a DataFrame, or a dict of columns.

    `model` is a shipped name, a run folder, "all" for the best of the shipped models, or a loaded
    `Pricer`. The other arguments are the
    flags of `vg-pinn calibrate`. Bad input, and too few quotes, raise `ValueError`. Read the
    result's `notes` for what was assumed, and its `warnings`.

    >>> round(calibrate("examples/synthetic_chain.csv").params["sigma"], 2)
    0.18
    """
    if method not in METHODS:
        raise InputError(f"method={method!r} is unknown: {suggest(method, METHODS)}")
    given = {"spot": spot, "rate": rate, "dividend": dividend}
    facts = _facts(given | {"quote_date": quote_date, "expiry": expiry}, date_order)
    with contextlib.ExitStack() as stack:
        if isinstance(chain, (str, os.PathLike)):
            table = stack.enter_context(open_table(Path(chain), header_score, encoding, sheet))
        else:
            table = frame_table(chain)
        quotes = read_chain(table, facts, *make_readers(table.delimiter, decimal, date_order))
    exercise = _exercise(quotes, exercise)

    names = shipped_names() if model == "all" else [model]
    engines = [(name if isinstance(name, Pricer) else load(name))._engine for name in names]
    models = [
        Model(e, (e.run.trained if exercise == AMERICAN else e.run.european).config.region, method)
        for e in engines
    ]
    if max_days is None:
        max_days = DAYS_IN_YEAR * min(m.region.ranges["maturity"][1] for m in models)
    selection = Selection(min_days, max_days, moneyness)
    bar = progress_bar("fitting" if len(models) > 1 else None, iterable=models, leave=False)
    results = [calibrate_chain(quotes, m, exercise, selection, per_expiry) for m in bar]
    results.sort(key=lambda result: result.iv_rmse)
    columns = ("model", "iv_rmse", "inside_spread", "quotes_used", "params", "warnings")
    ranking = [{name: getattr(result, name) for name in columns} for result in results]
    return dataclasses.replace(results[0], ranking=ranking)


def _facts(given: dict[str, Any], date_order: str | None) -> Facts:
    dates: DateReader = make_readers(",", None, date_order)[1]
    facts = {}
    for name, value in given.items():
        if value is None:
            continue
        try:
            reader = dates if name in ("quote_date", "expiry") else NumberReader()
            facts[name] = reader.read(str(value))
            if not math.isfinite(facts[name]):
                raise InputError(f"{value!r} is not a finite number")
        except InputError as error:
            raise InputError(f"{flag(name)}: {error}.") from None
    return Facts(**facts)


def _exercise(chain: Chain, given: str | None) -> str:
    if given is not None:
        return AMERICAN if exercise_code(given) else EUROPEAN
    stated = set(chain.quotes["american"][np.isfinite(chain.quotes["american"])])
    if len(stated) > 1:
        raise InputError("the chain mixes European and American options: split it in two.")
    if stated:
        return AMERICAN if stated.pop() else EUROPEAN
    if stocks := sorted(r for r in chain.roots if not r.lstrip("$").startswith(_EUROPEAN_INDICES)):
        chain.notes.append(
            f"fitting {stocks[0]} as European: options on stocks and funds are American, "
            "and need --exercise american."
        )
    return EUROPEAN
