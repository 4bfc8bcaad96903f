"""What a market holds beyond one rate and one yield: cash dividends, curves and forwards."""

from dataclasses import dataclass

from vg_pinn.market.curves import Curve, forward_range
from vg_pinn.numerics.ops import Array, Columns, where

RATES = ("rate", "dividend")
# An ex-date on the day of expiry counts, however the two were rounded.
SAME_TIME = 1e-9
# A curve's shape is ignored where it cannot move a price by this share of the strike or the spot.
_NEGLIGIBLE_SHAPE = 1e-7


@dataclass(frozen=True)
class Terms:
    """`dividends` are (time, amount), in order and after today. A row's `rate` and `dividend`
    columns hold the curves' zero rates. `on_forward`: its spot is a forward, which yields the
    rate.
    """

    dividends: tuple[tuple[float, float], ...] = ()
    rate: Curve | None = None
    dividend: Curve | None = None
    on_forward: bool = False

    @property
    def curves(self) -> dict[str, Curve]:
        return {name: curve for name in RATES if (curve := getattr(self, name))}

    def zero_rate(self, name: str, columns: Columns, time: Array) -> Array:
        curve = getattr(self, name)
        return curve(time) if curve else columns[name]

    def accrued(self, option: Columns, today: Columns, times: Array) -> list[Array]:
        """The integrals of the rate and of the yield up to each time, for one option.

        `option` may be a bump of `today`: a parallel shift of a rate, or time that has passed.
        """
        passed, integrals = today["maturity"] - option["maturity"], []
        for name in RATES:
            start, end = (self.zero_rate(name, today, t) * t for t in (passed, passed + times))
            integrals.append(end - start + (option[name] - today[name]) * times)
        return integrals

    def forward_ranges(self, columns: Columns) -> list[tuple[Array, Array]]:
        """Of the rate and of the dividend yield, over each row's life."""
        return [
            forward_range(curve, 0.0, columns["maturity"]) if curve else (columns[name],) * 2
            for name, curve in zip(RATES, (self.rate, self.dividend), strict=True)
        ]

    def waiting_can_cost(self, columns: Columns) -> Array:
        """Whether to exercise can be best at other times than just before an ex-date."""
        (low, high), (least, most) = self.forward_ranges(columns)
        is_put = columns["sign"] > 0
        earned, forgone = where(is_put, high, most), where(is_put, least, low)
        alive = (columns["american"] > 0) & (columns["maturity"] > 0)
        return alive & ((earned > 0) | (earned > forgone))
