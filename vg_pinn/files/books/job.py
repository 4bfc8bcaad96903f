"""What is asked of a book."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

from vg_pinn.contracts.kinds import FEATURES
from vg_pinn.files.books.currencies import Currencies
from vg_pinn.files.books.fitted import Fitted
from vg_pinn.files.books.layout import Layout, Wanted
from vg_pinn.files.books.names import DATES, EXTRAS, WORDS
from vg_pinn.files.columns import Mapped
from vg_pinn.files.schedules import Schedule
from vg_pinn.methods.base import ERROR
from vg_pinn.methods.greeks import output_names
from vg_pinn.models import Process
from vg_pinn.options import input_names
from vg_pinn.pricing.request import Request
from vg_pinn.pricing.router import Router
from vg_pinn.tables.table import Reading

ERROR_BOUND, IMPLIED_VOL = "error_bound", "implied_vol"


@dataclass(frozen=True)
class Job:
    """What to compute, and all that the user says of the inputs besides the table."""

    router: Router
    model: Process
    flags: Mapping[str, str] = field(default_factory=dict)
    columns: Mapping[str, str] = field(default_factory=dict)
    reading: Reading = field(default_factory=Reading)
    fitted: Fitted | None = None
    expiry_time: str | None = None
    method: str = "auto"
    rtol: float | None = None
    tolerance: float | None = None
    greeks: bool = False
    error_bound: bool = False
    implied_vol: bool = False
    reason: bool = False
    dividends: Schedule | None = None
    rates: Schedule | None = None
    # Whether to read each row's quantity and multiplier.
    position: bool = False
    currencies: Currencies = field(default_factory=Currencies)
    from_marks: bool = False
    # The inputs whose columns give way to the flags or to the fit.
    ignored: tuple[str, ...] = ()
    # Why no option can be priced, if none can. Shares and cash still are.
    no_market: str = ""
    other_parameters: tuple[str, ...] = ()

    @property
    def numbers(self) -> tuple[str, ...]:
        return input_names(self.model)

    @property
    def mapped(self) -> Mapped:
        own = ("currency",) * self.position + ("mark",) * self.from_marks
        roles = (*self.numbers, *WORDS, *DATES, *EXTRAS, *FEATURES, *own)
        # A mapping may be for another name's model.
        return Mapped(self.columns, (*roles, *self.other_parameters))

    @property
    def outputs(self) -> tuple[str, ...]:
        names = output_names(self.model, self.greeks)
        return names + (ERROR_BOUND,) * self.error_bound + (IMPLIED_VOL,) * self.implied_vol

    @property
    def request(self) -> Request:
        names = output_names(self.model, self.greeks)
        names += (ERROR,) * (self.error_bound or self.implied_vol)
        return Request(
            names, self.method, self.rtol, self.tolerance, explain=self.reason, settle=self.position
        )

    def layout(
        self,
        header: Sequence[str],
        sample: Callable[[int], Sequence[str]],
        consulted: Sequence[int] = (),
    ) -> Layout:
        wanted = Wanted(
            curves=tuple(self.rates.values) if self.rates else (),
            dividends=self.dividends is not None,
            underlying=bool(self.dividends or self.fitted),
            quote_date=any(s.is_dated for s in (self.dividends, self.rates) if s),
            position=self.position,
            marks=self.from_marks,
            ignored=(*self.ignored, *self.other_parameters, *("sigma",) * self.from_marks),
            optional=("spot", *self.numbers[3:], "quote_date")
            if self.no_market
            else ("sigma",) * self.from_marks,
        )
        return Layout.find(
            self.numbers, header, sample, self.flags, self.mapped, self.fitted, wanted, consulted
        )
