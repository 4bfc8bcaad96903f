"""The grid pricers, as a pricing method."""

from collections.abc import Iterator, Sequence

import numpy as np

from vg_pinn.contracts.exercise import BERMUDAN, with_early_exercise
from vg_pinn.contracts.vanilla import VANILLA
from vg_pinn.market.curves import Curve, rolled
from vg_pinn.market.dividends import SAME_TIME
from vg_pinn.market.market import RATES
from vg_pinn.methods.base import ERROR, Accuracy, Method, Names, Objection, Values
from vg_pinn.methods.flat_rates import at_zero_rates
from vg_pinn.methods.fourier.method import european_option_values
from vg_pinn.methods.greeks import greeks_of
from vg_pinn.methods.lattice.american import Effort, american_premiums, log_boundaries
from vg_pinn.methods.lattice.chains import TOLERANCE, dated_boundaries, dated_values
from vg_pinn.methods.lattice.exercise_dates import bermudan_values
from vg_pinn.methods.lattice.terms import Terms
from vg_pinn.methods.settling import distinct_cases
from vg_pinn.models import as_levy
from vg_pinn.models.process import Supply
from vg_pinn.numerics.columns import Floats, Indices
from vg_pinn.options import Options

# As shares of the strike: under flat rates, and with cash dividends or a curve's shape.
_FLAT_ERROR, _DATED_ERROR = 1e-5, 2e-5


class Lattice(Method):
    """For early exercise and cash dividends, under a Lévy model."""

    contracts, needs = (VANILLA, BERMUDAN), Supply.EXPONENT
    higher_bump = 0.1

    def objections(self, options: Options) -> Iterator[Objection]:
        yield from super().objections(options)
        if options.contract.name == BERMUDAN:
            text = "a Bermudan is not offered with cash_dividends before expiry"
            yield Objection(options.pays_cash(), f"{text}: give a dividend yield instead")
        else:
            early = (options.columns["american"] > 0) & options.waiting_can_cost()
            yield Objection(~(early | options.pays_cash()), "a European option needs no lattice")

    def own_greeks(self, options: Options) -> Names:
        return tuple(greeks_of(options.model))

    def promise(self, options: Options) -> Floats:
        c = options.columns
        # A call is solved as a put on the spot, to no less than a tenth of its tolerance.
        unit = np.maximum(c["strike"], np.where(c["sign"] > 0, 0, 0.1 * c["spot"]))
        dated = options.needs_calendar() & (options.contract.name == VANILLA)
        return np.where(dated, _DATED_ERROR * c["strike"], _FLAT_ERROR * unit)

    def values(self, cases: Sequence[Options], names: Names, accuracy: Accuracy) -> list[Values]:
        first, *others = (_values(case, names, accuracy) for case in cases)
        return [first | {ERROR: self.allowed_error(cases[0], accuracy)}, *others]

    def log_boundaries(self, options: Options) -> Floats:
        levy, logs = as_levy(options.model), np.empty(options.count)
        for terms, rows in _by_terms(options):
            c = options.select(rows).columns
            logs[rows] = dated_boundaries(levy, c, terms) if terms else log_boundaries(levy, c)
        return logs


def _by_terms(options: Options) -> Iterator[tuple[Terms | None, Indices]]:
    market, dated = options.market, options.needs_calendar()
    if not dated.all():
        yield None, np.flatnonzero(~dated)
    rows = np.flatnonzero(dated)
    keys = {"which": market.which, "age": market.age} | {k: market.flat_part(k) for k in RATES}
    for key, some in distinct_cases({k: options.full(v)[rows] for k, v in keys.items()}):
        own, age = market.underlyings[int(key["which"])], key["age"]
        curves = {k: rolled(c, age) for k in RATES if (c := market.curve(k, own))}
        curves = {k: Curve(c.times, np.add(c.rates, key[k])) for k, c in curves.items()}
        cash = tuple((t - age, amount) for t, amount in own.cash_dividends if t > age + SAME_TIME)
        yield Terms(cash, curves.get("rate"), curves.get("dividend")), rows[some]


def _values(options: Options, names: Names, accuracy: Accuracy) -> Values:
    values: Values = {name: np.empty(options.count) for name in names}
    for terms, rows in _by_terms(options):
        for name, column in _under(
            terms, options.select(rows), names, accuracy.select(rows)
        ).items():
            values[name][rows] = column
    return values


def _under(terms: Terms | None, options: Options, names: Names, accuracy: Accuracy) -> Values:
    levy, c = as_levy(options.model), options.columns
    tolerance = TOLERANCE if accuracy.tolerance is None else accuracy.tolerance
    flat = Options.of(levy, c)

    def formula(names: Names) -> Values:
        if options.contract.name == BERMUDAN:
            european = european_option_values(options if terms else flat, names)
            return bermudan_values(levy, c, terms or Terms(), names, european)
        if terms:
            return dated_values(levy, c, terms, names, tolerance)
        work = np.inf if accuracy.patience >= 1 else accuracy.patience * 2**25
        premiums = american_premiums(levy, c, names[1:], Effort(float(np.min(tolerance)), work))
        return with_early_exercise(c, european_option_values(flat, names), premiums)

    return (
        formula(names)
        if terms and not options.market.is_forward
        else at_zero_rates(formula, options, names)
    )
