"""What a row must meet to be priced at all."""

import numpy as np

from vg_pinn.constraints import Constraint, finite, positive
from vg_pinn.contracts.dates import FIXINGS, FIXINGS_CONSTRAINTS
from vg_pinn.contracts.keywords import Strike
from vg_pinn.contracts.kinds import KEYWORDS
from vg_pinn.contracts.vanilla import VANILLA
from vg_pinn.models import Process
from vg_pinn.options import MARKET_INPUTS, Options, input_names


def validity(model: Process | None = None, any_strike: bool = False) -> list[Constraint]:
    """What a row of any contract must meet, the most basic first."""
    return [
        *map(finite, input_names(model) if model else MARKET_INPUTS),
        positive("spot"),
        *(() if any_strike else [positive("strike")]),
        Constraint(("maturity",), "must be 0 or more years", lambda c: c["maturity"] >= 0),
        *(model.constraints if model else ()),
    ]


def rules(options: Options) -> list[Constraint]:
    """What these rows, of one kind of contract, must meet, the most basic first."""
    kind = options.contract
    any_strike = any(payoff.strike is Strike.NUMBER for payoff in kind.payoffs.values())
    hidden = [_not_used(name) for name in options.model.parameters if name in kind.keywords]
    listed = FIXINGS_CONSTRAINTS if options.date_lists and kind.name != VANILLA else ()
    return [*validity(options.model, any_strike), *hidden, *listed, *kind.constraints]


def _not_used(name: str) -> Constraint:
    """A model's parameter comes before a keyword of its name. Fixings can then not be given."""
    text = f"this contract needs the keyword {name}, which is a parameter of the model: rename that"
    used_by = KEYWORDS[name].used_by or (lambda c: np.ones(len(c["spot"]), dtype=bool))
    return Constraint((), text, lambda c: ~used_by(c) | (name == FIXINGS))
