"""What the SavedModel computes from a request. A bad row gets a status, and fails no other."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from vg_pinn.constraints import all_hold, finite
from vg_pinn.contracts.barrier import BARRIER_CODES
from vg_pinn.contracts.custom import CUSTOM, CustomPayoff
from vg_pinn.contracts.digital import PAYOFF_CODES
from vg_pinn.contracts.exercise import (
    AMERICAN,
    EUROPEAN,
    EXERCISE_CODES,
    exercise_can_pay,
    with_early_exercise,
)
from vg_pinn.contracts.kinds import FEATURES, as_key
from vg_pinn.contracts.payoffs import KIND_SIGNS
from vg_pinn.contracts.vanilla import VANILLA
from vg_pinn.methods.greeks import output_names
from vg_pinn.methods.neural.formulas import network_values
from vg_pinn.methods.neural.readouts import EuropeanReadout, Readout
from vg_pinn.numerics import ops
from vg_pinn.numerics.ops import Array, Columns
from vg_pinn.numerics.tensorflow_import import tf
from vg_pinn.options import input_names
from vg_pinn.pricing.router import Router
from vg_pinn.runs import paper
from vg_pinn.serving.pieces import in_pieces
from vg_pinn.serving.translation import on_tensors
from vg_pinn.validity import validity

# JSON has no NaN, and 0 could pass for a price.
NO_PRICE = -1.0
# The status codes, as the numbers that formulas work in.
_GOOD, _INVALID, _OUT_OF_DOMAIN, _UNSUPPORTED = 0.0, 1.0, 2.0, 3.0
# Columns beside the inputs and the outputs, whose names have no spaces: the status; False in the
# rows that Python's "auto" would send to the reference pricer; True where early exercise can pay;
# and, as a prefix, the European values.
_STATUS, _KEPT, _EARLY, _HELD = "row status", "keeps promise", "can pay", "held "
# The inputs that are words: the column that each becomes, and its codes.
_Words: TypeAlias = dict[str, tuple[str, Mapping[str, float]]]
_WORDS: _Words = {
    "kind": ("sign", KIND_SIGNS),
    "exercise": ("american", EXERCISE_CODES),
    "payoff": ("payoff", {k: code for k, code in PAYOFF_CODES.items() if k != VANILLA}),
    "barrier_type": ("barrier_type", BARRIER_CODES),
}


@dataclass(frozen=True)
class Signature:
    """For a contract whose formulas serve as they are."""

    readout: Readout
    greeks: bool

    def example_request(self) -> dict[str, Array]:
        """A typical put and call. It has every input."""
        run = self.readout.networks.run
        config = run.roles.get(
            str(self.readout.role) if self.readout.served else AMERICAN, run.european
        ).config
        numbers: dict[str, Array] = {
            name: np.mean(config.ranges[name]) for name in paper.MARKET_RANGES
        }
        numbers |= config.process.from_coordinates(config.region.centre) | {
            "spot": 1.0,
            "strike": 1.0,
        }
        request = {name: np.full(2, numbers[name]) for name in input_names(config.process)}
        others = {
            "kind": np.array([b"put", b"call"]),
            "exercise": np.array([EUROPEAN, config.exercise], dtype="S"),
            "payoff": np.array([b"cash", b"asset"]),
            "barrier": np.array([0.8, 1.2]),
            "barrier_type": np.array([b"down-out", b"up-in"]),
        }
        return request | {
            name: others[name] for name in ("kind", *(self.readout.served or ["exercise"]))
        }

    @property
    def words(self) -> _Words:
        return _WORDS

    @property
    def names(self) -> tuple[str, ...]:
        """Of the outputs, but for the status."""
        return output_names(self.readout.networks.process, self.greeks)

    def serve(self, request: Columns) -> dict[str, Array]:
        types = dict.fromkeys(self.names, tf.float64) | {"status": tf.int32}
        return in_pieces(self._serve_piece, request, types)

    def _serve_piece(self, request: Columns) -> dict[str, Array]:
        options = on_tensors(self._screened, self._read(request))
        status = options.pop(_STATUS)
        values = {k: tf.cast(v, tf.float64) for k, v in self._values(options).items()}
        reply = on_tensors(_reply, values | {_STATUS: tf.cast(status, tf.float64)})
        return {"status": tf.cast(reply.pop(_STATUS), tf.int32)} | reply

    @property
    def _defaults(self) -> dict[str, float]:
        """The pricer's columns that a request may have no input for."""
        return {"american": 0.0} | {name: FEATURES[name] for name in self.readout.features}

    def _read(self, request: Columns) -> dict[str, Array]:
        """The pricer's columns. An unknown word has the code NaN."""
        zero = tf.zeros_like(request["spot"])
        columns = {name: zero + value for name, value in self._defaults.items()}
        for name, column in request.items():
            if name not in self.words:
                columns[name] = column
                continue
            (target, codes), word = self.words[name], tf.strings.lower(tf.strings.strip(column))
            columns[target] = np.float64(np.nan)
            for known, code in codes.items():
                columns[target] = tf.where(word == known, np.float64(code), columns[target])
        return columns

    def _screened(self, columns: Columns) -> Columns:
        """With each row's status so far, and a harmless option in the place of each bad row: an
        assert in a user's model would fail the whole batch."""
        readout, typical = self.readout, self._defaults
        rules = [*validity(readout.networks.process), *readout.contract.constraints]
        for name, (value, _) in self.example_request().items():
            target, codes = self.words.get(name, (name, None))
            typical[target] = codes[value.decode()] if codes else float(value)
            rules.append(finite(target))
        status = ops.where(all_hold(readout.domain(), columns), _GOOD, _OUT_OF_DOMAIN)
        status = ops.where(self._is_supported(columns), status, _UNSUPPORTED)
        status = ops.where(all_hold(rules, columns), status, _INVALID)
        options = {k: ops.where(status == _GOOD, columns[k], v) for k, v in typical.items()}
        return options | {_STATUS: status}

    def _is_supported(self, columns: Columns) -> Array:
        return all_hold(self.readout.support(), columns)

    def _values(self, options: Columns) -> dict[str, Array]:
        """The outputs, and _KEPT."""

        def formula(options: Columns) -> Columns:
            kept = self.readout.keeps_promise(options, quickly=False)
            return self.readout.values(options, self.names) | {_KEPT: kept}

        return on_tensors(formula, options)


class VanillaSignature(Signature):
    """Only the rows that have a premium pay for it."""

    def _is_supported(self, columns: Columns) -> Array:
        return ~exercise_can_pay(columns) | (AMERICAN in self.readout.networks.trained)

    def _values(self, options: Columns) -> dict[str, Array]:
        values = on_tensors(self._european, options)
        rows = tf.where(values.pop(_EARLY))
        if AMERICAN not in self.readout.networks.trained:
            return values
        held = {_HELD + name: values[name] for name in self.names}
        some = {name: tf.gather_nd(column, rows) for name, column in {**options, **held}.items()}
        american = on_tensors(self._american, some)
        return {k: tf.tensor_scatter_nd_update(v, rows, american[k]) for k, v in values.items()}

    def _european(self, options: Columns) -> Columns:
        european = EuropeanReadout(self.readout.networks)
        kept, early = european.keeps_promise(options, quickly=False), exercise_can_pay(options)
        return european.values(options, self.names) | {_KEPT: kept, _EARLY: early}

    def _american(self, columns: Columns) -> Columns:
        networks, held = self.readout.networks, {k: columns[_HELD + k] for k in self.names}
        options = {name: column for name, column in columns.items() if not name.startswith(_HELD)}
        premium = network_values(networks.trained[AMERICAN], options, self.names)
        kept = networks.keeps_promise(AMERICAN, options, quickly=False)
        return with_early_exercise(options, held, premium) | {_KEPT: kept}


@dataclass(frozen=True)
class PayoffSignature(Signature):
    """For a run that was trained on a user's payoff. Rows name it, in the place of a `kind`."""

    payoff: CustomPayoff

    def example_request(self) -> dict[str, Array]:
        request = super().example_request()
        del request["kind"]
        at_the_money = dict.fromkeys(("spot", "strike"), np.full(2, paper.STRIKE))
        return (
            request | at_the_money | {"payoff": np.array([self.payoff.name.lower().encode()] * 2)}
        )

    @property
    def words(self) -> _Words:
        names = (self.payoff.name.lower(), as_key(self.payoff.name))
        return {"payoff": ("payoff", dict.fromkeys(names, self.payoff.code))}

    @property
    def _defaults(self) -> dict[str, float]:
        return super()._defaults | {"sign": 1.0}


def _reply(columns: Columns) -> Columns:
    values = dict(columns)
    status, kept = values.pop(_STATUS), values.pop(_KEPT)
    status = ops.where((status == _GOOD) & (kept == 0), _OUT_OF_DOMAIN, status)
    status = ops.where(all_hold(map(finite, values), values), status, _INVALID)
    return {
        name: ops.where(status == _GOOD, column, NO_PRICE if name == "price" else 0.0)
        for name, column in values.items()
    } | {_STATUS: status}


def signatures(router: Router) -> dict[str, Signature]:
    if payoff := router.run.european.config.custom_payoff:
        readout, names = router.network.kernels[CUSTOM].readout, ("serving_default", "greeks")
        return {name: PayoffSignature(readout, name == "greeks", payoff) for name in names}
    found: dict[str, Signature] = {}
    for name, kernels in router.network.kernels.items():
        readout = kernels.readout
        if name == VANILLA:
            found["serving_default"] = VanillaSignature(readout, False)
            found["greeks"] = VanillaSignature(readout, True)
        elif readout.is_trained:
            found[name] = Signature(readout, False)
            found[f"{name}_greeks"] = Signature(readout, True)
    return found
