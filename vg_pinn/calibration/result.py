"""A calibration's result, and the folder that it is saved in. See docs/calibration.md."""

import contextlib
import dataclasses
import math
import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from vg_pinn.contracts.exercise import EUROPEAN
from vg_pinn.contracts.terms import RATES, Terms, dividend_schedule
from vg_pinn.errors import InputError
from vg_pinn.market.calendar import DAYS_IN_YEAR
from vg_pinn.market.curves import Curve
from vg_pinn.models import as_levy
from vg_pinn.models.piecewise import Piecewise
from vg_pinn.numerics.ops import Array
from vg_pinn.pricing.arguments import Arguments
from vg_pinn.pricing.engine import Engine
from vg_pinn.pricing.pricer import Pricer
from vg_pinn.support import documents, files
from vg_pinn.tables.tabulate import write_csv

FORMAT_VERSION = 2
RESULT_FILE, _QUOTES_FILE, _PLOT_FILE = "calibration.json", "quotes.csv", "smiles.png"
REPORT_FILE = "report.html"
_DENSITIES = 6
# The kinds of fit.
ONE_SET, PER_EXPIRY, TERM_STRUCTURE = "one set", "per expiry", "term structure"


@dataclass(frozen=True)
class Calibration:
    """Errors are in volatility points, and `inside_spread` is a share, or None without spreads.

    With `per_expiry`, `params` and `standard_errors` map each expiry to its own; with
    `term_structure`, to those of the time since the expiry before. `quotes` holds the fitted quotes
    as columns. `ranking` lists every model that was fitted, the best first.
    """

    model: str
    exercise: str
    per_expiry: bool
    params: dict[str, Any]
    standard_errors: dict[str, Any]
    iv_rmse: float
    inside_spread: float | None
    reference_gap: float | None
    quotes_used: int
    dropped: dict[str, int]
    spot: float
    quote_date: str | None
    expiries: list[dict[str, Any]]
    notes: list[str]
    warnings: list[str]
    quotes: dict[str, Array] = field(repr=False, compare=False)
    ranking: list[dict[str, Any]] = field(default_factory=list)
    quote_time: str | None = None
    # As given: (time, amount), and (time, zero rate). An expiry's `dividend` is net of the cash.
    cash_dividends: list[list[float]] = field(default_factory=list)
    rate_curve: list[list[float]] = field(default_factory=list)
    term_structure: bool = False
    _engine: Engine | None = field(default=None, repr=False, compare=False)

    def price(
        self, *, strike: ArrayLike, maturity: ArrayLike, kind: ArrayLike = "put", **inputs: Any
    ) -> NDArray[np.float64]:
        """Prices on the fit's spot, curves and exercise. Any argument of `Pricer.price` overrides.

        A fit `per_expiry` knows its own expiries only, to within a day.

        >>> import vg_pinn
        >>> fit = vg_pinn.calibrate("examples/synthetic_chain.csv")
        >>> fit.price(strike=[95, 105], maturity=0.3, kind="call").shape
        (2,)
        """
        pricer, fitted = self._priced_at(maturity)
        return pricer.price(strike=strike, maturity=maturity, kind=kind, **fitted | inputs)

    def _priced_at(self, maturity: ArrayLike) -> tuple[Pricer, dict[str, Any]]:
        stored, engine = (
            StoredCalibration.of(self.to_json()),
            self._engine or Engine.open(self.model),
        )
        arguments = Arguments.read({"maturity": maturity}, "put")
        years = arguments.columns["maturity"]
        p = {name: stored.at(name, years) for name in engine.process.parameters}
        if (unknown := np.isnan(next(iter(p.values())))).any():
            row = int(np.argmax(unknown))
            raise arguments.error(
                row,
                f"maturity={years[row]:g} is no expiry of this fit: fit a term_structure",
            )
        fitted = (
            self.market
            | {"exercise": self.exercise}
            | {k: arguments.shaped(v) for k, v in p.items()}
        )
        return Pricer(stored.engine_on(engine), {}), fitted

    @property
    def market(self) -> dict[str, Any]:
        """`spot`, `rate`, `dividend` and `cash_dividends`, as `Pricer.price` takes them."""
        terms = _terms(self.to_json())
        return {"spot": self.spot, **terms.curves, "cash_dividends": list(terms.dividends)}

    def to_json(self) -> dict[str, Any]:
        """Plain values: all but the quotes."""
        names = [f.name for f in dataclasses.fields(self) if f.name not in ("quotes", "_engine")]
        return {"format_version": FORMAT_VERSION} | {name: getattr(self, name) for name in names}

    def save(self, folder: str | os.PathLike[str], overwrite: bool = False) -> None:
        """Writes calibration.json, quotes.csv, smiles.png and report.html."""
        from vg_pinn.calibration.report import report_html
        from vg_pinn.calibration.smiles import smiles_figure

        folder = Path(folder)
        check_folder(folder, overwrite)
        figure = smiles_figure(self.model, self.exercise, self.iv_rmse, self.expiries, self.quotes)
        report = report_html(self.to_json(), self.quotes, figure, self._densities())
        rows = zip(*(map(_text, column.tolist()) for column in self.quotes.values()), strict=True)
        quotes = [dict(zip(self.quotes, row, strict=True)) for row in rows]
        with files.together(folder):
            write_csv(folder / _QUOTES_FILE, quotes)
            files.save_figure(figure, folder / _PLOT_FILE)
            files.write_text(folder / REPORT_FILE, report)
            files.write_json(folder / RESULT_FILE, self.to_json())

    def _densities(self) -> dict[str, tuple[Array, Array]]:
        """For some expiries: spots at expiry, and the density there, from gamma."""
        densities = {}
        for place in np.unique(np.linspace(0, len(self.expiries) - 1, _DENSITIES).round()):
            e = self.expiries[int(place)]
            volatility = np.nanmedian(self.quotes["iv_mid"][self.quotes["expiry"] == e["expiry"]])
            reach = min(4 * np.nan_to_num(volatility, nan=0.3) * np.sqrt(e["maturity"]), 3)
            strikes = e["forward"] * np.exp(np.linspace(-reach, 0.8 * reach, 200))
            pricer, fitted = self._priced_at(e["maturity"])
            fitted |= {
                "spot": e["forward"],
                "rate": 0.0,
                "dividend": 0.0,
                "cash_dividends": None,
                "exercise": EUROPEAN,
            }
            # A singular peak has no gamma.
            with contextlib.suppress(InputError):
                gamma = pricer.greeks(
                    strike=strikes, maturity=e["maturity"], names=["gamma"], **fitted
                )
                densities[e["expiry"]] = strikes, gamma["gamma"] * (e["forward"] / strikes) ** 2
        return densities


def _text(value: Any) -> str:
    return value if isinstance(value, str) else f"{value:.10g}".replace("nan", "")


def check_folder(folder: Path, overwrite: bool) -> None:
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file: give a folder for --out.")
    for name in (RESULT_FILE, _QUOTES_FILE, _PLOT_FILE, REPORT_FILE):
        if (folder / name).exists() and not overwrite:
            raise InputError(f"{folder / name} exists: add --overwrite, or choose another --out.")


@dataclass(frozen=True)
class StoredCalibration:
    """What a saved result supplies to a book: `constants` as text, and the rest by maturity."""

    model: str
    constants: dict[str, str]
    maturities: Array
    curves: dict[str, Array]
    per_expiry: tuple[str, ...]
    terms: Terms
    term_structure: bool = False

    @classmethod
    def read(cls, path: Path) -> "StoredCalibration":
        path = path / RESULT_FILE if path.is_dir() else path
        content = documents.read_versioned_json(path, FORMAT_VERSION)
        try:
            return cls.of(content)
        except (KeyError, IndexError, TypeError, ValueError, AttributeError) as error:
            raise InputError(
                f"{path} is not a whole result of `vg-pinn calibrate` ({error!r}): calibrate again."
            ) from None

    @classmethod
    def of(cls, content: Mapping[str, Any]) -> "StoredCalibration":
        expiries, params = content["expiries"], content["params"]
        in_pieces = bool(content.get("term_structure"))
        sets = [
            params[e["expiry"]] if content["per_expiry"] or in_pieces else params for e in expiries
        ]
        rows = [e | p for e, p in zip(expiries, sets, strict=True)]
        curves = {
            name: np.array([_number(row[name]) for row in rows])
            for name in ("maturity", "rate", "dividend", *sets[0])
        }
        constants = {"spot": repr(_number(content["spot"])), "exercise": str(content["exercise"])}
        if content["quote_date"] is not None:
            constants["quote_date"] = (
                f"{content['quote_date']} {content.get('quote_time') or ''}".strip()
            )
        own = tuple(sets[0]) if content["per_expiry"] else ()
        return cls(
            str(content["model"]),
            constants,
            curves.pop("maturity"),
            curves,
            own,
            _terms(content),
            in_pieces,
        )

    def engine_on(self, engine: Engine) -> Engine:
        """What prices with it, given an engine of its model."""
        if not self.term_structure:
            return engine
        levy = as_levy(engine.process, "a term structure")
        columns = (self.curves[name].tolist() for name in levy.parameters)
        sets = [dict(zip(levy.parameters, own, strict=True)) for own in zip(*columns, strict=True)]
        return engine.under(Piecewise(levy, self.maturities.tolist(), sets, sets[0]))

    def at(self, name: str, maturity: Array) -> Array:
        """A parameter. An expiry's own parameters serve it alone: elsewhere, NaN."""
        if name not in self.per_expiry:
            return np.full_like(maturity, self.curves[name][0])
        days = np.abs(maturity[:, None] - self.maturities) * DAYS_IN_YEAR
        return np.where(days.min(axis=1) < 1.01, self.curves[name][days.argmin(axis=1)], np.nan)


def _terms(content: Mapping[str, Any]) -> Terms:
    times = [_number(expiry["maturity"]) for expiry in content["expiries"]]
    curves = {}
    for name in RATES:
        rates = [_number(expiry[name]) for expiry in content["expiries"]]
        # Parity's last forward rate is too noisy to carry on, so the last zero rate is.
        curves[name] = Curve([*times, 2 * times[-1]], [*rates, rates[-1]])
    if given := content.get("rate_curve"):
        curves["rate"] = Curve(*np.transpose(given))
    return Terms(
        dividend_schedule(content.get("cash_dividends")), curves["rate"], curves["dividend"]
    )


def _number(value: Any) -> float:
    if type(value) not in (int, float) or not math.isfinite(value):
        raise ValueError(f"{value!r} is not a number")
    return float(value)
