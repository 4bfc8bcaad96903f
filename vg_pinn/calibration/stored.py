"""What it takes to price with a calibration, from its calibration.json of any version."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from vg_pinn.calibration.trading_days import ClosedDays
from vg_pinn.errors import InputError
from vg_pinn.files import times
from vg_pinn.market.calendar import DAYS_IN_YEAR
from vg_pinn.market.curves import Curve
from vg_pinn.market.dividends import dividend_schedule
from vg_pinn.market.market import RATES, Underlying
from vg_pinn.models import Process
from vg_pinn.models.clock import CALENDAR, Clock
from vg_pinn.models.piecewise import Event
from vg_pinn.models.piecewise_heston import piecewise
from vg_pinn.numerics.columns import Floats, Mask
from vg_pinn.support import documents
from vg_pinn.tables.dates import DateReader

FORMAT_VERSION = 3
RESULT_FILE = "calibration.json"
# An option is well past the quotes if it runs this many times as long as the last expiry, and a
# week more; or if its strike is outside theirs by this share of their range, in the logarithm.
_FAR_MATURITY, _FAR_STRIKE = 1.5, 0.25


@dataclass(frozen=True)
class StoredCalibration:
    """`constants` are text, as flags are. `parameters` have a value for each of the `maturities`.

    Times are in years from the `moment` of the quotes.
    """

    model: str
    constants: dict[str, str]
    moment: Floats | None
    underlying: Underlying
    maturities: Floats
    parameters: dict[str, Floats]
    per_expiry: bool
    term_structure: bool
    # The lowest and the highest that were fitted. Versions 1 and 2 did not save them.
    strikes: tuple[float, float] | None
    # Nor these: the speed of each piece, the trading clock with its weight, and events by date.
    speeds: Floats
    trading_clock: Clock
    weight: float | None
    events: dict[str, Event]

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
        per_expiry, in_pieces = bool(content["per_expiry"]), bool(content.get("term_structure"))
        sets = [params[e["expiry"]] if per_expiry or in_pieces else params for e in expiries]
        constants = {"spot": repr(_number(content["spot"])), "exercise": str(content["exercise"])}
        moment = date = None
        if content["quote_date"] is not None:
            text = f"{content['quote_date']} {content.get('quote_time') or ''}".strip()
            constants["quote_date"], moment = text, np.array(DateReader().read(text), float)
            date = float(moment[times.DAY] + np.nan_to_num(moment[times.TIME]))
        name, strikes = content.get("underlying"), content.get("strike_range")
        cash = dividend_schedule(content.get("cash_dividends"))
        rate, dividend = _curves(content)
        clock, weight = CALENDAR, None
        if own := content.get("clock"):
            today = DateReader().read(constants["quote_date"])
            closed = ClosedDays(today, own["exchange"], own["weekend"], own["holidays"])
            clock = closed.clock(weight := _positive(own["weight"]))
        return cls(
            str(content["model"]),
            constants,
            moment,
            Underlying(name and str(name), date, rate, dividend, cash),
            np.array([_number(expiry["maturity"]) for expiry in expiries]),
            {key: np.array([_number(own[key]) for own in sets]) for key in sets[0]},
            per_expiry,
            in_pieces,
            (_number(strikes[0]), _number(strikes[1])) if strikes else None,
            np.array([_positive(expiry.get("speed", 1)) for expiry in expiries]),
            clock,
            weight,
            {
                str(event["date"]): Event(_positive(event["time"]), _number(event["move"]))
                for event in content.get("events", ())
            },
        )

    def model_from(self, model: Process) -> Process:
        """The one to price under, given the one that it names."""
        if not (self.term_structure or self.weight or self.events):
            return model
        count = len(self.maturities) if self.term_structure else 1
        sets = [{k: float(self.parameters[k][i]) for k in model.parameters} for i in range(count)]
        clock = Clock(np.append(0, self.maturities[:-1]), self.speeds) * self.trading_clock
        ends, events = self.maturities[:count].tolist(), list(self.events.values())
        return piecewise(model, ends, sets, clock, events)

    def at(self, name: str, expiry: Floats) -> Floats:
        """A parameter, for options that expire then. An expiry's own set serves it alone, to
        within a day: elsewhere it is NaN."""
        if not self.per_expiry:
            return np.full(expiry.shape, self.parameters[name][0])
        days = np.abs(expiry[..., None] - self.maturities) * DAYS_IN_YEAR
        return np.where(days.min(axis=-1) < 1.01, self.parameters[name][days.argmin(-1)], np.nan)

    def beyond_quotes(self, expiry: Floats, strike: Floats) -> dict[str, Mask]:
        """The options that it prices by extrapolation alone, under the words that describe them."""
        last = self.maturities.max()
        far = {
            f"expire well after its last expiry, of {last * DAYS_IN_YEAR:.0f} days": (
                expiry > _FAR_MATURITY * last + 7 / DAYS_IN_YEAR
            )
        }
        if self.strikes:
            low, high = self.strikes
            margin = (high / low) ** _FAR_STRIKE
            words = f"have strikes well outside its {low:g} to {high:g}"
            far[words] = (strike < low / margin) | (strike > high * margin)
        return far

    @staticmethod
    def extrapolation_warning(count: int, words: str, first: str) -> str:
        return (
            f"the fit's quotes say little of {count:,} of these options, which {words} (the first "
            f"is {first}): fit quotes that cover them, or treat their prices as guesses."
        )


def _curves(content: Mapping[str, Any]) -> list[Curve]:
    """Of the rate and of the dividend yield."""
    years = [_number(expiry["maturity"]) for expiry in content["expiries"]]
    curves = []
    for name in RATES:
        rates = [_number(expiry[name]) for expiry in content["expiries"]]
        # Parity's last forward rate is too noisy to carry on, so the last zero rate is.
        curves.append(Curve([*years, 2 * years[-1]], [*rates, rates[-1]]))
    if given := content.get("rate_curve"):
        curves[0] = Curve(*np.transpose(given))
    return curves


def _positive(value: Any) -> float:
    if not _number(value) > 0:
        raise ValueError(f"{value!r} is not above 0")
    return float(value)


def _number(value: Any) -> float:
    if type(value) not in (int, float) or not math.isfinite(value):
        raise ValueError(f"{value!r} is not a number")
    return float(value)
