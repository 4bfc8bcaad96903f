"""Parameters that are constant between expiries, fitted one expiry after another."""

import dataclasses

import numpy as np

from vg_pinn.calibration.fitting import Optimum, fit
from vg_pinn.calibration.quote_pricer import QuotePricer
from vg_pinn.models import as_levy
from vg_pinn.models.piecewise import Piecewise
from vg_pinn.models.region import Region
from vg_pinn.numerics.columns import FloatColumns
from vg_pinn.numerics.ops import select_rows


def fit_pieces(model: QuotePricer, quotes: FloatColumns) -> dict[float, Optimum]:
    """By maturity, the parameters of the time since the one before.

    A piece starts from the one before it, and from its expiry's own fit by the network.
    """
    levy, exact = as_levy(model.region.process), model.widened()
    pieces: dict[float, Optimum] = {}
    for maturity in np.unique(quotes["maturity"]):
        own = select_rows(quotes, quotes["maturity"] == maturity)
        alone = fit(model, own)
        sets = [*(piece.parameters for piece in pieces.values()), alone.parameters]
        process = Piecewise(levy, [*pieces, maturity], sets, alone.parameters, len(pieces))
        guesses = [alone, *list(pieces.values())[-1:]]
        starts = {
            k: np.array([guess.coordinates[k] for guess in guesses]) for k in alone.coordinates
        }
        last = dataclasses.replace(exact, region=Region(process, exact.region.ranges))
        pieces[maturity] = dataclasses.replace(fit(last, own, starts), by_reference=True)
    return pieces


def piecewise(model: QuotePricer, pieces: dict[float, Optimum]) -> Piecewise:
    sets = [piece.parameters for piece in pieces.values()]
    return Piecewise(as_levy(model.region.process), list(pieces), sets, sets[0])
