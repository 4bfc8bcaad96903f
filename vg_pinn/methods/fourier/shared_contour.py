"""European prices for a calibration's quotes, and quick derivatives in the parameters."""

from collections.abc import Sequence

import numpy as np

from vg_pinn.contracts.vanilla import VANILLA
from vg_pinn.methods.base import ERROR, Accuracy, Names, Values
from vg_pinn.methods.fourier.method import Fourier
from vg_pinn.methods.fourier.shared import SharedTerms
from vg_pinn.models import Process
from vg_pinn.numerics.columns import FloatColumns
from vg_pinn.options import Options

_BUMP = 1e-6


class SharedContour(Fourier):
    """For a calibration's quotes. Rows of one maturity and parameter set should be together.

    It gives NaN in a row that does not converge, which the router then hands to `Fourier`.
    """

    contracts = (VANILLA,)

    def own_greeks(self, options: Options) -> Names:
        return ("price", *(f"d_{name}" for name in options.model.parameters))

    def values(self, cases: Sequence[Options], names: Names, accuracy: Accuracy) -> list[Values]:
        with np.errstate(all="ignore"):
            found = [chain_values(case.model, case.columns, len(names) > 1) for case in cases]
        return [found[0] | {ERROR: self.promise(cases[0])}, *found[1:]]


def chain_values(process: Process, options: FloatColumns, gradient: bool) -> Values:
    """The price, and with `gradient` each `d_<parameter>`."""
    names = list(process.own_columns(options))
    keys = np.array([options[name] for name in ("maturity", *names)])
    starts = np.append(True, (keys[:, 1:] != keys[:, :-1]).any(axis=0))
    x = (
        np.log(options["spot"] / options["strike"])
        + (options["rate"] - options["dividend"]) * keys[0]
    )
    own = SharedTerms(process, {**options, "x": x, "tau": keys[0]}, np.cumsum(starts) - 1, 0)
    present_strike, p = options["strike"] * np.exp(-options["rate"] * keys[0]), own.columns
    sums = own.nodes.sums(own.terms)
    values = {"price": present_strike * own.nodes.prices(sums, x, options["sign"])}
    for name in process.parameters if gradient else ():
        h = _BUMP * process.step(name, p)
        moved = process.log_characteristic(own.xi, own.kink, p["tau"], p | {name: p[name] + h})
        slopes = own.by_row((moved - own.logs) / h)
        values[f"d_{name}"] = present_strike * np.einsum("rn,rn->r", own.terms, slopes).real
    return values
