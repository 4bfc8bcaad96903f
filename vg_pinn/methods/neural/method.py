"""The networks of one run, as a pricing method."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from vg_pinn.contracts.custom import CUSTOM_PAYOFFS
from vg_pinn.contracts.exercise import AMERICAN, exercise_can_pay
from vg_pinn.contracts.registry import add_payoff
from vg_pinn.contracts.vanilla import VANILLA
from vg_pinn.errors import InputError
from vg_pinn.methods.base import (
    ERROR,
    Accuracy,
    Method,
    Names,
    Objection,
    Values,
    unopposed,
    violations,
)
from vg_pinn.methods.flat_rates import at_zero_rates, calendar_objections
from vg_pinn.methods.greeks import greeks_of, higher_greeks_of
from vg_pinn.methods.neural.bounds import DELTA_PROMISE, PROMISE
from vg_pinn.methods.neural.domain import TrainedRange
from vg_pinn.methods.neural.kernels import RTOL, TOLERANCE, Checks, Kernels
from vg_pinn.methods.neural.networks import Networks, role_name
from vg_pinn.methods.neural.readouts import READOUTS, EuropeanReadout
from vg_pinn.models import MODELS, Process
from vg_pinn.models.process import Supply
from vg_pinn.numerics.columns import Floats, Mask
from vg_pinn.options import Options
from vg_pinn.runs.stored import Run


class Limits(NamedTuple):
    """What a row's error bound must be within, for the network to price it: the promises of the
    price and of delta, `rtol` times the time value, and `tolerance` times the contract's unit."""

    checks: Checks
    # For the kernels.
    inputs: Mapping[str, float]

    @classmethod
    def of(cls, promises: bool, rtol: float | None, tolerance: float | None) -> "Limits":
        """A tolerance takes the place of the price's promise, but not of delta's."""
        given = {k: v for k, v in {RTOL: rtol, TOLERANCE: tolerance}.items() if v is not None}
        return cls(
            Checks(promises and tolerance is None, RTOL in given, TOLERANCE in given, promises),
            given,
        )


# A grid's error is an estimate, so this is a little within the promise.
COARSE_TOLERANCE = 0.95 * PROMISE[AMERICAN]
_NO_LIMITS = Limits(Checks(), {})
_PRICE_ALONE = Limits(Checks(tolerance=True), {TOLERANCE: COARSE_TOLERANCE})
_BEYOND = {
    Checks(promise=True): "the network's error bound is over the promise at these inputs",
    Checks(tolerance=True): "the network's error bound is not within tolerance at these inputs",
    Checks(rtol=True): "the network's error bound is over rtol times the time value",
    Checks(delta=True): f"the network's delta may be over {DELTA_PROMISE} out at these inputs",
}


class Neural(Method):
    """It is by far the cheapest method. Its Greeks are the networks' exact derivatives."""

    contracts = tuple(readout.contract.name for readout in READOUTS)

    def __init__(self, run: Run) -> None:
        self.run, self.networks = run, Networks.of(run)
        self.model = self.networks.process
        self.kernels = {kind.contract.name: Kernels(kind(self.networks)) for kind in READOUTS}
        self.european_kernels = Kernels(EuropeanReadout(self.networks))

    def __reduce__(self) -> tuple[Any, ...]:
        """Without its kernels, which another machine must compile for itself."""
        return _unpickled, (self.model, self.run)

    def objections(self, options: Options, advise: bool = False) -> Iterator[Objection]:
        """To the rows outside its domain. With `advise`, each says what else would price them."""
        remedy = ": use method 'auto' or 'reference'" * advise
        if options.model.name != self.model.name:
            yield Objection(True, f"no network knows {options.model.name}{remedy}")
        elif options.contract.name not in self.contracts:
            yield Objection(True, f"no network prices {options.contract.title}{remedy}")
        else:
            for rows, text, names in calendar_objections(options, "no network knows"):
                yield Objection(rows, text + remedy, names)
            for rule in self._kernels_for(options).domain:
                wider = ", or train on wider ranges" * (advise and isinstance(rule, TrainedRange))
                for rows, text, names in violations([rule], options.columns):
                    yield Objection(rows, text + remedy + wider, names)

    def limit_objections(
        self, options: Options, limits: Limits, advise: bool = False
    ) -> Iterator[Objection]:
        """To the rows in its domain whose error bound is beyond the limits."""
        for checks, text in _BEYOND.items():
            if any(map(min, checks, limits.checks)):
                rows = ~self._passes(options, limits, checks)
                yield Objection(rows, text + ": use method 'auto'" * advise)

    def accepts(self, options: Options, limits: Limits) -> Mask:
        """Which of some valid rows it would price."""
        rows = unopposed(self.objections(options), options.count)
        if rows.any() and any(limits.checks):
            rows[rows.copy()] = self._passes(options.select(rows), limits, limits.checks)
        return rows

    def needs_only_promise(self, options: Options) -> Mask:
        """The valid American rows that a grid should price no more finely than the promise: those
        whose price, if not their delta, the network could give as closely. A grid with a variance
        is so slow that there it is all those in the domain."""
        limits = _NO_LIMITS if Supply.VARIANCE in self.model.supplies else _PRICE_ALONE
        if options.contract.name != VANILLA or options.needs_calendar().all():
            return np.zeros(options.count, dtype=bool)
        with np.errstate(all="ignore"):
            rows = exercise_can_pay(options.columns)
            return rows & self.accepts(options, limits) if rows.any() else rows

    def attempt(self, options: Options, names: Names, limits: Limits) -> tuple[Values, bool]:
        """Checks and prices the rows in one pass, and says whether it knows that none is left.

        The rows need not be valid. One that it leaves has the price NaN; to save time, that may be
        one that it `accepts`.
        """
        known = options.model.name == self.model.name and options.contract.name in self.contracts
        if not (known and (kernels := self._kernels_for(options)).readout.is_trained):
            return {name: np.full(options.count, np.nan) for name in names}, False
        if options.market.is_flat:
            kernel = kernels.values(names, limits.checks)
            return kernel({**options.inputs, **limits.inputs}, options.count)
        with np.errstate(all="ignore"):
            flat = ~options.needs_calendar()
        values = {name: np.full(options.count, np.nan) for name in names}
        if not flat.any():
            return values, False
        some = options.select(flat)

        def formula(names: Names) -> Values:
            kernel = kernels.values(names, limits.checks)
            return kernel({**some.inputs, **limits.inputs}, some.count)[0]

        for name, column in at_zero_rates(formula, some, names).items():
            values[name][flat] = column
        return values, False

    def own_greeks(self, options: Options) -> Names:
        return (*greeks_of(self.model), *higher_greeks_of(self.model))

    def values(self, cases: Sequence[Options], names: Names, accuracy: Accuracy) -> list[Values]:
        return [self.unchecked(options, (*names, ERROR)) for options in cases]

    def unchecked(self, options: Options, names: Names) -> Values:
        """The named values, ERROR among them if wanted, whatever the domain and the bound say."""

        def formula(names: Names) -> Values:
            return self._kernels_for(options).values(names, None)(options.inputs, options.count)[0]

        return at_zero_rates(formula, options, names)

    def promise(self, options: Options) -> Floats:
        readout, columns = self._kernels_for(options).readout, options.columns
        shares = sum(PROMISE[role] * rows for role, rows in readout.bounded_rows(columns).items())
        return shares * options.contract.unit(columns)

    def log_boundaries(self, options: Options) -> Floats:
        return self.kernels[VANILLA].log_boundary()(options.inputs, options.count)[0]["boundary"]

    def require_bounds(self, options: Options) -> None:
        """Raises if any of these rows, which it can price, has no measured error bound."""
        for role, rows in self._kernels_for(options).readout.bounded_rows(options.columns).items():
            if role in self.run.roles and role not in self.networks.bounds and rows.any():
                raise InputError(
                    f"the {role_name(role)} network in {self.run.roles[role].folder.path} has no "
                    f"measured error bounds: run `vg-pinn check {self.run.trained.folder.path} "
                    "--worst --save`, or use method 'reference'."
                )

    def _kernels_for(self, options: Options) -> Kernels:
        american = options.terms["american"]
        if options.contract.name == VANILLA and not (
            american.any() if isinstance(american, np.ndarray) else american
        ):
            return self.european_kernels
        return self.kernels[options.contract.name]

    def _passes(self, options: Options, limits: Limits, checks: Checks) -> Mask:
        if checks.rtol:
            self.require_bounds(options)
        if not (checks.rtol or checks.tolerance or self.networks.bounds):
            return np.ones(options.count, dtype=bool)
        kernel = self._kernels_for(options).passes(checks)
        return kernel({**options.inputs, **limits.inputs}, options.count)[0]["passes"] > 0


def _unpickled(model: Process, run: Run) -> Neural:
    # A user's model or payoff may be known only to the process that pickled it.
    MODELS.setdefault(model.name, model)
    if (payoff := run.european.config.custom_payoff) and payoff.code not in CUSTOM_PAYOFFS:
        add_payoff(payoff)
    return Neural(run)
