"""From a book and settings to its risk, or to its profit between two days."""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from vg_pinn.errors import InputError
from vg_pinn.files.books import book_files
from vg_pinn.files.books.by_name import NamedJobs, open_book
from vg_pinn.files.books.job import Job
from vg_pinn.files.closes import read_history
from vg_pinn.files.scenarios import read_scenarios
from vg_pinn.portfolio.jobs import Settings, make_job
from vg_pinn.risk_analysis.attribution import Attribution, attribute
from vg_pinn.risk_analysis.grid import DAYS, Grid
from vg_pinn.risk_analysis.historical import Historical, read_confidence
from vg_pinn.risk_analysis.report import Risk


@dataclass(frozen=True)
class Questions:
    """As the flags of `risk`."""

    by: str | None = None
    grid: bool = True
    spot_shocks: Sequence[str] | None = None
    shock: str = DAYS
    shocks: Sequence[str] | None = None
    scenarios: Any = None
    history: Any = None
    confidence: object = None


def find_risk(
    source: Any, settings: Settings, asked: Questions, rows: list[dict[str, Any]] | None = None
) -> Risk:
    notes: list[str] = []
    job = make_job(settings, notes.append, greeks=True, position=True)
    parameters = dict.fromkeys(name for own in _jobs(job) for name in own.model.parameters)
    if not asked.grid and (asked.spot_shocks or asked.shocks or asked.shock != DAYS):
        raise InputError("--no-grid leaves nothing to shock: drop it, or the shocks.")
    grid = Grid.read(asked.spot_shocks, asked.shock, asked.shocks, parameters)
    if lacking := [k for k, own in _named(job).items() if asked.shock not in own.model.parameters]:
        still = f"the models of {', '.join(lacking[:20])} have no {asked.shock}: it moves no price."
        notes += [still] * (asked.shock in parameters)
    historical = _historical(asked, settings)
    with book_files.opened(source, job) as table:
        risk = Risk.of(
            open_book(table, job), grid if asked.grid else None, asked.by, historical, rows
        )
    risk.assumed[:0] = notes
    return risk


def _named(job: Job | NamedJobs) -> dict[str, Job]:
    jobs = job.jobs if isinstance(job, NamedJobs) else {}
    return {name: own for name, own in jobs.items() if isinstance(own, Job)}


def _jobs(job: Job | NamedJobs) -> list[Job]:
    return [job] if isinstance(job, Job) else [*_named(job).values(), *[job.common] * job.is_enough]


def _historical(asked: Questions, settings: Settings) -> Historical | None:
    if asked.scenarios is not None and asked.history is not None:
        raise InputError("--scenarios and --history both give the scenarios: choose one.")
    if asked.scenarios is not None:
        scenarios = read_scenarios(asked.scenarios, settings.reading)
    elif asked.history is not None:
        scenarios = read_history(asked.history, settings.reading)
    elif asked.confidence is not None:
        raise InputError("--confidence needs scenarios: give --scenarios or --history too.")
    else:
        return None
    confidence = read_confidence("99%" if asked.confidence is None else asked.confidence)
    return Historical(scenarios, confidence, np.zeros(len(scenarios.labels)))


def find_profit(
    source: Any, settings: Settings, start: Path, end: Path
) -> tuple[Attribution, list[str]]:
    """With the notes. The fits give every input that changes, whatever columns the book has."""
    notes: list[str] = []
    first, second = (
        make_job(
            dataclasses.replace(settings, params=path), notes.append, greeks=True, position=True
        )
        for path in (start, end)
    )
    if isinstance(first, Job) != isinstance(second, Job):
        raise InputError(
            "of --from and --to, one is a single fit and one a folder: give two alike."
        )
    if isinstance(first, Job) and isinstance(second, Job):
        first, second = _fits_alone(first, first, start), _fits_alone(second, first, end)
    elif isinstance(first, NamedJobs) and isinstance(second, NamedJobs):
        old = _named(first)
        first, second = (_by_name(*own, old) for own in ((first, "--from"), (second, "--to")))
    with book_files.opened(source, first) as table:
        book = open_book(table, first)
        found = attribute(book, open_book(table, second, book.first))
        notes += [*table.notes, *(n for n in book.notes if "from --params" not in n)]
    notes += [*book.later_notes, *found.notes()]
    notes += ["there is no multiplier: taking 1."] * (not book.layout.has("multiplier"))
    return found, list(dict.fromkeys(notes))


def _by_name(named: NamedJobs, source: str, first: dict[str, Job]) -> NamedJobs:
    jobs = {**named.jobs}
    jobs |= {k: _fits_alone(own, first.get(k, own), source) for k, own in _named(named).items()}
    # Without a fit, a share's price in the book is of one day only.
    bare = dataclasses.replace(named.bare, ignored=("spot",))
    return dataclasses.replace(named, source=source, jobs=jobs, bare=bare)


def _fits_alone(job: Job, first: Job, source: object) -> Job:
    """Dated on the `first` day."""
    if not (job.fitted and first.fitted) or job.fitted.moment is None:
        raise InputError(f"a fit in {source} has no date: calibrate it with --quote-date.")
    inputs = [name for name in job.numbers if name not in ("strike", "maturity")]
    flags = {**job.flags, "quote_date": first.fitted.constants["quote_date"]}
    return dataclasses.replace(job, flags=flags, ignored=(*inputs, "quote_date"))
