"""A calibration's result, and the folder that it is saved in. See docs/calibration.md."""

import contextlib
import dataclasses
import os
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from vg_pinn.calibration.stored import FORMAT_VERSION, RESULT_FILE, StoredCalibration
from vg_pinn.contracts.exercise import EUROPEAN
from vg_pinn.errors import AccuracyWarning, InputError, warn
from vg_pinn.numerics.columns import Floats
from vg_pinn.pricing.arguments import Arguments
from vg_pinn.pricing.pricer import Pricer
from vg_pinn.pricing.router import Router
from vg_pinn.support import files
from vg_pinn.tables.tabulate import write_csv

_QUOTES_FILE, _PLOT_FILE = "quotes.csv", "smiles.png"
REPORT_FILE = "report.html"
_DENSITIES = 6
# The kinds of fit.
ONE_SET, PER_EXPIRY, TERM_STRUCTURE = "one set", "per expiry", "term structure"


@dataclass(frozen=True)
class Calibration:
    """A fitted model, from `calibrate`.

    >>> import vg_pinn
    >>> fit = vg_pinn.calibrate("examples/synthetic_chain.csv")
    >>> list(fit.params), fit.iv_rmse < 0.1
    (['sigma', 'nu', 'theta'], True)

    Errors are in volatility points, and `inside_spread` is a share, or None without spreads.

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
    quotes: dict[str, Floats] = field(repr=False, compare=False)
    ranking: list[dict[str, Any]] = field(default_factory=list)
    quote_time: str | None = None
    # As given: (time, amount), and (time, zero rate). An expiry's `dividend` is net of the cash.
    cash_dividends: list[list[float]] = field(default_factory=list)
    rate_curve: list[list[float]] = field(default_factory=list)
    term_structure: bool = False
    # The underlying's name, if the chain gave it; and the lowest and the highest strike fitted.
    underlying: str | None = None
    strike_range: list[float] = field(default_factory=list)
    _router: Router | None = field(default=None, repr=False, compare=False)

    def price(
        self, *, strike: ArrayLike, maturity: ArrayLike, kind: ArrayLike = "put", **inputs: Any
    ) -> NDArray[np.float64]:
        """Prices on the fit's spot, curves and exercise.

        Args:
            strike, maturity, kind: As in `Pricer.price`. A fit `per_expiry` knows its own expiries
                only, to within a day.
            inputs: Any other argument of `Pricer.price`, which overrides the fit's.

        Warns with `AccuracyWarning` of options well past the fitted expiries or strikes.

        >>> import vg_pinn
        >>> fit = vg_pinn.calibrate("examples/synthetic_chain.csv")
        >>> fit.price(strike=[95, 105], maturity=0.3, kind="call").shape
        (2,)
        """
        stored = StoredCalibration.of(self.to_json())
        pricer, fitted = self._priced_at(stored, maturity)
        prices = pricer.price(strike=strike, maturity=maturity, kind=kind, **fitted | inputs)
        rows = (np.broadcast_to(np.asarray(c, float), np.shape(prices)) for c in (maturity, strike))
        for words, far in stored.beyond_quotes(*rows).items():
            if far.any():
                first = f"row {np.argmax(far)}"
                warn(stored.extrapolation_warning(int(far.sum()), words, first), AccuracyWarning)
        return prices

    def _priced_at(
        self, stored: StoredCalibration, maturity: ArrayLike
    ) -> tuple[Pricer, dict[str, Any]]:
        """The pricer, and the fit's arguments to it."""
        network = (self._router or Router.open(self.model)).network
        arguments = Arguments.read({"maturity": maturity})
        arguments.require_read()
        years = arguments.full("maturity")
        p = {name: stored.at(name, years) for name in network.model.parameters}
        if (unknown := np.isnan(next(iter(p.values())))).any():
            row = int(np.argmax(unknown))
            problem = f"maturity={years[row]:g} is no expiry of this fit: fit a term_structure"
            raise arguments.error(row, problem)
        fitted = {"exercise": self.exercise} | {k: arguments.shaped(v) for k, v in p.items()}
        return Pricer(Router(network), stored.model_from(network.model)), self.market | fitted

    @property
    def market(self) -> dict[str, Any]:
        """`spot`, `rate`, `dividend` and `cash_dividends`, as `Pricer.price` takes them."""
        own = StoredCalibration.of(self.to_json()).underlying
        return {"spot": self.spot, **own.curves, "cash_dividends": list(own.cash_dividends)}

    def to_json(self) -> dict[str, Any]:
        """Plain values: all but the quotes."""
        names = [f.name for f in dataclasses.fields(self) if f.name not in ("quotes", "_router")]
        return {"format_version": FORMAT_VERSION} | {name: getattr(self, name) for name in names}

    def save(self, folder: str | os.PathLike[str], overwrite: bool = False) -> None:
        """Writes calibration.json, quotes.csv, smiles.png and report.html.

        Args:
            folder: It is made if need be. `vg-pinn price --params` takes it.
            overwrite: Whether to replace a fit that is there.

        >>> fit.save("fits/today")  # doctest: +SKIP
        """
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

    def _densities(self) -> dict[str, tuple[Floats, Floats]]:
        """For some expiries: spots at expiry, and the density there, from gamma."""
        densities, stored = {}, StoredCalibration.of(self.to_json())
        for place in np.unique(np.linspace(0, len(self.expiries) - 1, _DENSITIES).round()):
            e = self.expiries[int(place)]
            volatility = np.nanmedian(self.quotes["iv_mid"][self.quotes["expiry"] == e["expiry"]])
            reach = min(4 * np.nan_to_num(volatility, nan=0.3) * np.sqrt(e["maturity"]), 3)
            strikes = e["forward"] * np.exp(np.linspace(-reach, 0.8 * reach, 200))
            pricer, fitted = self._priced_at(stored, e["maturity"])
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
