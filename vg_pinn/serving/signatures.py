"""What the SavedModel computes from a request. A bad row gets a status, and fails no other."""

import enum
import functools
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from vg_pinn.constraints import all_hold
from vg_pinn.contracts.barrier import BARRIER_CODES
from vg_pinn.contracts.digital import PAYOFF_CODES
from vg_pinn.contracts.exercise import (
    AMERICAN,
    EUROPEAN,
    EXERCISE_CODES,
    exercise_can_pay,
    with_early_exercise,
)
from vg_pinn.contracts.kinds import FEATURES
from vg_pinn.contracts.payoffs import KIND_SIGNS
from vg_pinn.contracts.vanilla import VANILLA
from vg_pinn.methods.greeks import output_names
from vg_pinn.methods.neural.formulas import network_values
from vg_pinn.methods.neural.networks import Networks
from vg_pinn.methods.neural.readouts import Readout
from vg_pinn.numerics.ops import Array, Columns
from vg_pinn.numerics.tensorflow_import import tf
from vg_pinn.options import input_names, validity
from vg_pinn.pricing.router import Router
from vg_pinn.runs import paper

# JSON has no NaN, and 0 could pass for a price.
NO_PRICE = -1.0
# The inputs that are words: the column that each becomes, and its codes.
_WORDS: dict[str, tuple[str, Mapping[str, float]]] = {
    "kind": ("sign", KIND_SIGNS),
    "exercise": ("american", EXERCISE_CODES),
    "payoff": ("payoff", {k: code for k, code in PAYOFF_CODES.items() if k != VANILLA}),
    "barrier_type": ("barrier_type", BARRIER_CODES),
}


class Status(enum.IntEnum):
    GOOD = 0
    INVALID = 1
    OUT_OF_DOMAIN = 2
    UNSUPPORTED = 3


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

    def serve(self, networks: Networks, request: Columns) -> dict[str, Array]:
        readout = type(self.readout)(networks)
        columns, known = self._read(request)
        status = tf.where(all_hold(readout.domain(), columns), Status.GOOD, Status.OUT_OF_DOMAIN)
        status = tf.where(self._is_supported(readout, columns), status, Status.UNSUPPORTED)
        rules = [*validity(networks.process), *readout.contract.constraints]
        status = tf.where(known & all_hold(rules, columns), status, Status.INVALID)

        # An assert would fail the whole batch, so a harmless option stands in for each bad row.
        good = status == Status.GOOD
        typical = self._read({k: tf.constant(v[:1]) for k, v in self.example_request().items()})[0]
        options = {k: tf.where(good, columns[k], column)[:, None] for k, column in typical.items()}
        values, accurate = self._values(readout, options)
        status = tf.where(good & ~accurate[:, 0], Status.OUT_OF_DOMAIN, status)
        finite = functools.reduce(tf.logical_and, map(tf.math.is_finite, values.values()))[:, 0]
        status = tf.where(finite, status, Status.INVALID)
        return {
            name: tf.where(
                status == Status.GOOD, column[:, 0], np.float64(NO_PRICE if name == "price" else 0)
            )
            for name, column in values.items()
        } | {"status": status}

    def _read(self, request: Columns) -> tuple[dict[str, Array], Array]:
        """The pricer's columns, and the rows whose words are all known."""
        zero = tf.zeros_like(request["spot"])
        columns = {"american": zero} | {
            name: zero + FEATURES[name] for name in self.readout.features
        }
        known = zero == 0
        for name, column in request.items():
            if name not in _WORDS:
                columns[name] = column
                continue
            (target, codes), word = _WORDS[name], tf.strings.lower(tf.strings.strip(column))
            columns[target] = tf.add_n(
                [tf.cast(word == k, tf.float64) * c for k, c in codes.items()]
            )
            known &= functools.reduce(tf.logical_or, (word == k for k in codes))
        return columns, known

    def _is_supported(self, readout: Readout, columns: Columns) -> Array:
        return functools.reduce(tf.logical_and, (c.holds(columns) for c in readout.support()), True)

    def _values(self, readout: Readout, options: Columns) -> tuple[dict[str, Array], Array]:
        """And False in the rows that Python's "auto" would send to the reference pricer."""
        values = readout.values(options, output_names(readout.networks.process, self.greeks))
        return values, readout.keeps_promise(options, quickly=False)


class VanillaSignature(Signature):
    """Only the rows that have a premium pay for it."""

    def _is_supported(self, readout: Readout, columns: Columns) -> Array:
        has_network = AMERICAN in readout.networks.trained
        return super()._is_supported(readout, columns) & (~exercise_can_pay(columns) | has_network)

    def _values(self, readout: Readout, options: Columns) -> tuple[dict[str, Array], Array]:
        networks, names = readout.networks, output_names(readout.networks.process, self.greeks)
        values, kept = network_values(networks.european, options, names), options["maturity"] <= 0
        for role, own in readout.bounded_rows(options).items():
            if role not in networks.trained:
                continue
            rows = tf.where(own[:, 0])
            some, held = (
                {k: tf.gather_nd(v, rows) for k, v in c.items()} for c in (options, values)
            )
            allowed = tf.cast(networks.keeps_promise(role, some, quickly=False), tf.int32)
            kept |= tf.scatter_nd(rows, allowed, tf.shape(kept, tf.int64)) > 0
            if role == AMERICAN:
                american = with_early_exercise(
                    some, held, network_values(networks.trained[role], some, names)
                )
                values = {
                    k: tf.tensor_scatter_nd_update(v, rows, american[k]) for k, v in values.items()
                }
        return values, kept


def signatures(router: Router) -> dict[str, Signature]:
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
