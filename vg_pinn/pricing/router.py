"""Sending each row to the cheapest method that can price it well enough.

The rows are split once, by kind of contract. The network goes first, and checks the rows as it
prices them. Those that it leaves are checked again, to say what is wrong with the invalid ones. The
rest go down the list of reference methods, each of which takes what it can, and hands on the rows
that it declines or cannot price within the tolerance.
"""

import dataclasses
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from vg_pinn.ageing import settled
from vg_pinn.contracts.kinds import MIXED
from vg_pinn.contracts.watching import Watching
from vg_pinn.errors import AccuracyWarning, warn
from vg_pinn.methods.base import (
    ERROR,
    USUAL_ACCURACY,
    Accuracy,
    Method,
    Names,
    Objection,
    Values,
    all_finite,
    unopposed,
    violations,
)
from vg_pinn.methods.bumping import values_and_greeks
from vg_pinn.methods.elements.method import Elements
from vg_pinn.methods.fourier.method import Fourier
from vg_pinn.methods.greeks import PRICE, named_greeks
from vg_pinn.methods.lattice.method import Lattice
from vg_pinn.methods.neural.method import COARSE_TOLERANCE, Neural
from vg_pinn.methods.neural.networks import warn_if_inaccurate
from vg_pinn.methods.paths.average import Average
from vg_pinn.methods.paths.moments import Moments
from vg_pinn.methods.paths.transform import Transform
from vg_pinn.methods.replication.method import Replication
from vg_pinn.methods.simulation.method import Simulation
from vg_pinn.methods.wiener_hopf.method import WienerHopf
from vg_pinn.models import Process
from vg_pinn.models.process import Supply
from vg_pinn.numerics.columns import Floats, Indices, Mask
from vg_pinn.options import Options
from vg_pinn.pricing.request import Request
from vg_pinn.pricing.valuation import NETWORK, REFERENCE, Reason, Valuation, first_reasons
from vg_pinn.runs.stored import Run
from vg_pinn.validity import rules

# In order of cost.
REFERENCE_METHODS: tuple[Method, ...] = (
    Fourier(),
    Replication(),
    Moments(),
    Transform(),
    Average(),
    WienerHopf(),
    Lattice(),
    Elements(),
    Simulation(),
)
_FOR_PROMISE = Accuracy(COARSE_TOLERANCE)
# Whether a row's error is over what was allowed, as a column beside its values.
_MISSED = "missed"
_NO_PRICE = (
    "the price overflows or does not converge at such extreme inputs: check their units, or move "
    "a spot that is on a barrier or a digital's strike, or drifts onto it by expiry"
)
_NO_GREEK = (
    "is infinite or does not converge here, as at the peak of a singular density: move the "
    "strike slightly, or ask for the price alone"
)


@dataclass(frozen=True)
class Router:
    """Python, books, risk, implied volatilities and calibration all price through one."""

    network: Neural
    reference: Sequence[Method] = REFERENCE_METHODS

    @classmethod
    def of(cls, run: Run) -> "Router":
        return cls(Neural(run))

    @classmethod
    def open(cls, name: str | Path) -> "Router":
        """For a shipped model or a run folder. Warns if its networks are inaccurate."""
        router = cls.of(Run.read(name))
        for stored in router.run.networks:
            warn_if_inaccurate(stored)
        return router

    @property
    def run(self) -> Run:
        return self.network.run

    @property
    def model(self) -> Process:
        """The one that its networks were trained for. Rows may be under any other."""
        return self.network.model

    def asking_first(self, method: Method) -> "Router":
        """With one more reference method, which suits only some callers."""
        return dataclasses.replace(self, reference=(method, *self.reference))

    def value(self, options: Options, request: Request) -> Valuation:
        """For any rows. One that is invalid, or that nothing can price, is a failure of its own."""
        return _by_contract(options, request, self._value)

    def route(self, options: Options, request: Request) -> Valuation:
        """The methods and the failures of `value`, as far as they are known without pricing."""
        return _by_contract(options, request, self._route)

    def values_by(
        self,
        by_network: Mask | bool,
        options: Options,
        names: Names = PRICE,
        accuracy: Accuracy = USUAL_ACCURACY,
    ) -> Values:
        """For valid rows whose route is already chosen, as in a fit, or in a measurement of the
        network. Its domain and its bound are not consulted, and nothing is warned of."""
        if options.contract is not MIXED and options.count:
            if np.all(by_network):
                return self.network.unchecked(options, names)
            if not np.any(by_network):
                found = self._by_reference(options, names, accuracy)
                return {name: found[name] for name in names}
        values: Values = {name: np.empty(options.count) for name in names}
        for kind, own in options.by_contract():
            chosen = np.broadcast_to(by_network, options.count)[kind]
            for route in np.unique(chosen):
                rows = np.flatnonzero(kind)[chosen == route]
                part = own.select(chosen == route)
                for name, column in self.values_by(
                    route, part, names, accuracy.select(rows)
                ).items():
                    values[name][rows] = column
        return values

    def require_errors(self, options: Options, valuation: Valuation) -> None:
        """Raises if a row's error is unknown, because its network has not been measured."""
        unknown = np.isnan(valuation.values[ERROR]) & (valuation.methods == NETWORK)
        for _, own in options.select(unknown).by_contract() if unknown.any() else ():
            self.network.require_bounds(own)

    def log_boundaries(self, by_network: Mask | bool, options: Options) -> Floats:
        """ln(critical spot / strike) of valid American rows, for which early exercise can pay."""
        logs = np.full(options.count, np.nan)
        rows = np.broadcast_to(by_network, options.count)
        if rows.any():
            logs[rows] = self.network.log_boundaries(options.select(rows))
        left = ~rows
        for method in self.reference:
            if (rows := left & method.can_price(options)).any():
                logs[rows], left = method.log_boundaries(options.select(rows)), left & ~rows
        return logs

    def _value(self, options: Options, request: Request) -> Valuation:
        """For rows of one kind of contract."""
        if request.method == "reference":
            valuation = Valuation.blank(request.names, options.count)
        else:
            values, finite = self.network.attempt(options, request.names, request.limits)
            valuation = Valuation(values)
            if finite:
                return valuation
        # Few rows are left, so their numbers choose them far faster than a mask does.
        if (left := np.flatnonzero(~all_finite(valuation.values))).size:
            if left.size == options.count:
                return self._price_routed(options, request)
            valuation.include(left, self._price_routed(options.select(left), request))
        return valuation

    def _price_routed(self, options: Options, request: Request) -> Valuation:
        valuation, names = self._route(options, request), request.names
        if valuation.failures and request.all_or_nothing:
            return valuation
        if (rows := valuation.methods == NETWORK).any():
            valuation.set(rows, self.network.unchecked(options.select(rows), names), NETWORK)
        if (rows := valuation.methods == REFERENCE).any():
            own = settled(options.select(rows)) if request.settle else options.select(rows)
            found = self._in_place_of_network(own, request)
            valuation.set(rows, found, REFERENCE)
            if (missed := (found[_MISSED] > 0) & all_finite(found)).any():
                errors = {ERROR: found[ERROR][missed]}
                valuation.remarks.append(_missed_tolerance(np.flatnonzero(rows)[missed], errors))
        priced = np.flatnonzero(valuation.methods)
        lost = [
            Objection(~np.isfinite(column[priced]), f"{name} {_NO_GREEK}" if place else _NO_PRICE)
            for place, (name, column) in enumerate(valuation.values.items())
            if name != ERROR
        ]
        valuation.fail(first_reasons(lost, {}, priced))
        return valuation

    def _route(self, options: Options, request: Request) -> Valuation:
        """For rows of one kind of contract."""
        valuation = Valuation.blank(request.names, options.count)
        broken, rows = violations(rules(options), options.columns), np.arange(options.count)
        valuation.fail(first_reasons(broken, options.columns, rows))
        valid = valuation.methods > 0
        options, rows = options.select(valid), rows[valid]
        if isinstance(options.contract, Watching) and rows.size:
            faults = options.contract.faults(options.columns, options.dates())
            valuation.fail(first_reasons((Objection(*own) for own in faults), {}, rows))
            valid = valuation.methods[rows] > 0
            options, rows = options.select(valid), rows[valid]
        with np.errstate(all="ignore"):
            if request.method != "reference" and rows.size:
                left = ~self.network.accepts(options, request.limits)
                options, rows = options.select(left), rows[left]
            if rows.size:
                self._leave_network(valuation, options, rows, request)
        return valuation

    def _leave_network(
        self, valuation: Valuation, options: Options, rows: Indices, request: Request
    ) -> None:
        """Marks those valid rows for the reference, or as failures, with the reasons."""
        offered = np.zeros(options.count, dtype=bool)
        for method in self._methods_for(options):
            offered |= method.can_price(options)
        if not offered.all():
            some = options.select(~offered)
            valuation.fail(first_reasons(self._refusals(some), some.columns, rows[~offered]))
            options, rows = options.select(offered), rows[offered]
        valuation.methods[rows] = REFERENCE
        if rows.size and request.method == "network":
            valuation.fail(self._network_reasons(options, rows, request))
        elif rows.size and request.explain:
            valuation.remarks += self._network_reasons(options, rows, request)

    def _network_reasons(
        self, options: Options, rows: Indices, request: Request
    ) -> Iterator[Reason]:
        if request.method == "reference":
            yield Reason(rows, "method='reference' was asked for", {})
            return
        advise = request.method == "network"
        outside = list(self.network.objections(options, advise))
        yield from first_reasons(outside, options.columns, rows)
        if (inside := unopposed(outside, options.count)).any():
            some = options.select(inside)
            beyond = self.network.limit_objections(some, request.limits, advise)
            yield from first_reasons(beyond, some.columns, rows[inside])

    def _refusals(self, options: Options) -> Iterator[Objection]:
        """Why nothing prices these rows. The dearest method is the most general, so it answers."""
        knowing = self._methods_for(options)
        if not options.model.has_exponent:
            # Only the network could have priced them.
            remedy = options.model.lack_of(Supply.CHARACTERISTIC_FUNCTION)
            for rows, text, names in self.network.objections(options):
                yield Objection(rows, f"{text}; {remedy}", names)
        for method in reversed(knowing):
            yield from method.objections(options)
        yield Objection(True, f"no method prices {options.contract.title}")

    def _methods_for(self, options: Options) -> list[Method]:
        """The reference methods that know the contract, in order of cost."""
        return [method for method in self.reference if options.contract.name in method.contracts]

    def _in_place_of_network(self, options: Options, request: Request) -> Values:
        """Some rows that left the American network are solved no more finely than the promise of
        their price needs. Their Greeks come from the usual, finer grid."""
        names, spared = request.names, np.zeros(options.count, dtype=bool)
        if request.limits.checks.promise and request.rtol is None:
            spared = self.network.needs_only_promise(options)
        if not spared.any():
            return self._by_reference(options, names, request.accuracy)
        found: Values = {name: np.empty(options.count) for name in (*names, ERROR, _MISSED)}
        usual = ~spared | (not {*PRICE, ERROR}.issuperset(names))
        for rows, own, accuracy in ((usual, names, USUAL_ACCURACY), (spared, PRICE, _FOR_PROMISE)):
            if rows.any():
                for name, column in self._by_reference(options.select(rows), own, accuracy).items():
                    found[name][rows] = column
        return found

    def _by_reference(self, options: Options, names: Names, accuracy: Accuracy) -> Values:
        """For valid rows of one kind. Each keeps the values of the method with the least error."""
        wanted = named_greeks(options.model, [name for name in names if name != ERROR])
        best = {name: np.full(options.count, np.nan) for name in (*wanted, ERROR, _MISSED)}
        waiting = np.ones(options.count, dtype=bool)
        for method in self._methods_for(options):
            with np.errstate(all="ignore"):
                chosen = waiting & method.can_price(options)
            if not chosen.any():
                continue
            rows, some, own = (
                np.flatnonzero(chosen),
                options.select(chosen),
                accuracy.select(chosen),
            )
            found = values_and_greeks(method, some, wanted, own)
            with np.errstate(all="ignore"):
                missed = ~(found[ERROR] <= method.allowed_error(some, own))
            is_whole = all_finite(found)
            better = np.isnan(best["price"][rows]) | (
                is_whole & ~(found[ERROR] > best[ERROR][rows])
            )
            for name, column in (found | {_MISSED: missed}).items():
                best[name][rows[better]] = column[better]
            waiting[rows] = missed | ~is_whole
            if not waiting.any():
                break
        return best


def _by_contract(
    options: Options, request: Request, compute: Callable[[Options, Request], Valuation]
) -> Valuation:
    if options.contract is not MIXED:
        return compute(options, request)
    valuation = Valuation.blank(request.names, options.count)
    for rows, own in options.by_contract():
        valuation.include(rows, compute(own, request))
    return valuation


def _missed_tolerance(rows: Indices, errors: Values) -> Reason:
    """Warns too: a price that is worse than was promised must never pass in silence."""
    warn(
        f"{len(rows):,} of the prices could not be brought within the tolerance, and may be out by "
        f"up to {errors[ERROR].max():.2g}: see each row's error, from `value` or --error-bound.",
        AccuracyWarning,
    )
    return Reason(rows, "is over the tolerance, which no method could meet at these inputs", errors)
