"""From the settings of `price`, `risk` and `pnl` to one job, or to one for each underlying."""

import dataclasses
import functools
import urllib.parse
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, cast

from vg_pinn.calibration.stored import RESULT_FILE, StoredCalibration
from vg_pinn.contracts.kinds import FEATURES
from vg_pinn.errors import InputError
from vg_pinn.files import schedules
from vg_pinn.files.books.by_name import NamedJobs
from vg_pinn.files.books.currencies import Currencies, currency_code
from vg_pinn.files.books.fitted import Fitted, WithoutModel
from vg_pinn.files.books.job import Job
from vg_pinn.files.books.market_file import read_market
from vg_pinn.files.books.names import DATES, EXTRAS, WORDS, name_in, named_spots
from vg_pinn.models import known_models
from vg_pinn.options import MARKET_INPUTS
from vg_pinn.pricing.request import checked_method, checked_rtol, checked_tolerance
from vg_pinn.pricing.router import Router
from vg_pinn.support.words import flag
from vg_pinn.tables.numbers import NumberReader
from vg_pinn.tables.table import Reading

# The inputs that are no model's parameters.
COMMON_INPUTS = (*MARKET_INPUTS, *WORDS, *DATES, *EXTRAS, *FEATURES)


@dataclass(frozen=True)
class Settings:
    """As the flags of the same names. `flags` are the inputs, as text."""

    flags: Mapping[str, str] = field(default_factory=dict)
    model: str | Path | None = None
    params: Path | None = None
    market: Any = None
    from_marks: bool = False
    fx: str | Mapping[str, float] | None = None
    dividends: Any = None
    project_dividends: bool = False
    rates: Any = None
    columns: Mapping[str, str] = field(default_factory=dict)
    reading: Reading = field(default_factory=Reading)
    expiry_time: str | None = None
    method: str = "auto"
    rtol: float | None = None
    tolerance: float | None = None


def make_job(settings: Settings, say: Callable[[str], object], **outputs: Any) -> Job | NamedJobs:
    """`say` takes notes on the files. `outputs` are fields of the job."""
    s, open_router = settings, functools.cache(Router.open)
    if s.from_marks and (s.params or s.model not in (None, "bs") or "sigma" in s.flags):
        raise InputError("--from-marks needs no model: drop --params, --model and --sigma.")
    if s.project_dividends and not s.dividends:
        raise InputError("--project-dividends needs a history: give --dividends FILE too.")
    fits = _fits(s.params)
    fit = None if fits or not s.params else StoredCalibration.read(s.params)
    router = open_router(s.model or ("bs" if s.from_marks else fit.model if fit else "vg"))
    dividends = s.dividends and schedules.read_dividends(
        Path(s.dividends), s.reading, s.project_dividends
    )
    rates = s.rates and schedules.read_rates(Path(s.rates), s.reading)
    for message in (message for file in (dividends, rates) if file for message in file.notes):
        say(message)
    job = Job(
        router,
        router.model,
        s.flags,
        s.columns,
        s.reading,
        None,
        s.expiry_time,
        checked_method(s.method),
        checked_rtol(s.rtol, "--rtol"),
        checked_tolerance(s.tolerance, "--tolerance"),
        dividends=dividends,
        rates=rates,
        currencies=Currencies(_exchange_rates(s.fx)),
        from_marks=s.from_marks,
        **outputs,
    )
    if fits or s.market is not None:
        return _named_jobs(s, job, fits, fit, open_router, say)
    if foreign := [k for k in s.flags if k not in (*COMMON_INPUTS, *router.model.parameters)]:
        raise InputError(
            f"{flag(foreign[0])} is not a parameter of {router.model.name}: remove it."
        )
    return _fitted(job, fit, s.params) if fit else job


def _fits(folder: Path | None) -> dict[str, Path]:
    """By name, if it is a folder of fits."""
    if not folder or not folder.is_dir() or (folder / RESULT_FILE).exists():
        return {}
    paths = sorted(folder.glob(f"*/{RESULT_FILE}"))
    return {name_in(urllib.parse.unquote(path.parent.name)): path for path in paths}


def _fitted(job: Job, fit: StoredCalibration, path: Path | None, name: str = "") -> Job:
    process = job.router.model
    if (fit.model, {*fit.parameters}) != (process.name, {*process.parameters}):
        raise InputError(
            f"{path} does not hold the parameters of {process.name}: "
            f"give the --model that it was fitted with, {fit.model}."
        )
    _check_dividends(job, fit, path, name)
    return dataclasses.replace(job, model=fit.model_from(process), fitted=fit)


def _check_dividends(job: Job, fit: StoredCalibration, path: Path | None, name: str) -> None:
    pays = job.dividends and (not name or not job.dividends.names or name in job.dividends.names)
    if pays and not fit.underlying.cash_dividends and "dividend" not in job.flags:
        raise InputError(
            f"the yields in {path} already hold the dividends: calibrate with "
            "--dividends too, or give --dividend 0."
        )


def _named_jobs(
    s: Settings,
    job: Job,
    fits: Mapping[str, Path],
    shared: StoredCalibration | None,
    open_router: Callable[[str | Path], Router],
    say: Callable[[str], object],
) -> NamedJobs:
    models = (*known_models().values(), job.model)
    parameters = tuple(dict.fromkeys(name for model in models for name in model.parameters))
    market, notes = ({}, []) if s.market is None else read_market(s.market, parameters, s.reading)
    for message in notes:
        say(message)
    spots = named_spots(s.flags.get("spot", ""))

    def under(router: Router, flags: Mapping[str, str], *ignored: str) -> Job:
        own = router.model.parameters
        return dataclasses.replace(
            job,
            router=router,
            model=router.model,
            flags={k: text for k, text in flags.items() if k in (*COMMON_INPUTS, *own)},
            ignored=(*job.ignored, *ignored),
            other_parameters=tuple(name for name in parameters if name not in own),
        )

    def job_of(name: str) -> Job:
        row, path = dict(market.get(name, {})), fits.get(name, s.params)
        fit = StoredCalibration.read(fits[name]) if name in fits else shared
        model = row.pop("model", "")
        model = model.lower() if model.lower() in known_models() else model
        if s.from_marks:
            row, model = {k: text for k, text in row.items() if k not in parameters}, ""
        model = model or (fit.model if fit else job.model.name)
        router = job.router if model == job.model.name else open_router(model)
        if foreign := [k for k in row if k not in (*COMMON_INPUTS, *router.model.parameters)]:
            raise InputError(f"--market gives {foreign[0]}, which is no parameter of {model}.")
        flags = {k: text for k, text in s.flags.items() if k != "spot" or not spots} | row
        own = under(router, flags | ({"spot": spots[name]} if name in spots else {}), *row)
        if fit and fit.model != router.model.name:
            _check_dividends(own, fit, path, name)
            return dataclasses.replace(own, fitted=cast(Fitted, WithoutModel(fit)))
        return _fitted(own, fit, path, name) if fit else own

    jobs: dict[str, Job | str] = {}
    for name in sorted({*fits, *market, *(spots if shared else ())}):
        try:
            jobs[name] = job_of(name)
        except InputError as error:
            jobs[name] = f"{name}: {str(error).rstrip('.')}"
    used = [own.router.model for own in jobs.values() if isinstance(own, Job)]
    used += [job.model] * (not fits)
    if not used:
        raise InputError(f"{next(iter(jobs.values()))}.")
    if s.model and job.model.name not in {model.name for model in used}:
        raise InputError(f"no fit in {s.params} is of {job.model.name}: drop --model.")
    if idle := {*s.flags} - {*COMMON_INPUTS, *(k for model in used for k in model.parameters)}:
        raise InputError(f"{flag(min(idle))} is not a parameter of any name's model: remove it.")
    common = under(job.router, s.flags)
    bare = dataclasses.replace(
        under(open_router("bs"), s.flags), dividends=None, no_market="there is no market"
    )
    source = " or ".join(["--params"] * bool(fits) + ["--market"] * bool(market))
    common = _fitted(common, shared, s.params) if shared else common
    if not bare.flags.get("quote_date"):
        bare = dataclasses.replace(bare, rates=None)
    return NamedJobs(source, jobs, common, not fits, bare)


def _exchange_rates(given: str | Mapping[str, float] | None) -> dict[str, float]:
    """Unless another currency has the rate 1, that of the dollar may be left out."""
    if not given:
        return {}
    pairs: Any = (
        given.items()
        if isinstance(given, Mapping)
        else (pair.partition("=")[::2] for pair in str(given).split(","))
    )
    try:
        rates = {currency_code(code): NumberReader().read(str(rate)) for code, rate in pairs}
    except InputError:
        rates = {"": 0}
    if not all(code and rate > 0 for code, rate in rates.items()):
        raise InputError(f"--fx is {given}: give each currency's worth, as in EUR=1.08,USD=1.")
    return rates if 1 in rates.values() else {"USD": 1.0} | rates
