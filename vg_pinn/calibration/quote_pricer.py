"""A pricer of quotes, with the region that its parameters are fitted in."""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from vg_pinn.methods.fourier.shared_contour import chain_values
from vg_pinn.models.region import Region
from vg_pinn.numerics.ops import Array, Columns, select_rows
from vg_pinn.pricing import rules
from vg_pinn.pricing.engine import Engine


@dataclass(frozen=True)
class QuotePricer:
    engine: Engine
    region: Region
    method: str
    is_widened: bool = False

    def by_reference(self) -> "QuotePricer":
        """In a region far wider than the network's."""
        region = self.region if self.is_widened else self.region.widened
        return dataclasses.replace(self, region=region, method="reference", is_widened=True)

    def options(self, quotes: Columns, parameters: Columns) -> dict[str, Array]:
        columns = {name: quotes[name] for name in (*rules.MARKET_INPUTS, "sign", "american")}
        count = len(quotes["sign"])
        return columns | {
            k: v if np.shape(v) == (count,) else np.full(count, v) for k, v in parameters.items()
        }

    def routes(self, quotes: Columns) -> Array:
        """Fixed for a whole fit, so that the objective is smooth."""
        if self.method == "reference":
            return np.zeros(len(quotes["sign"]), dtype=bool)
        centre = self.region.process.from_coordinates(self.region.centre)
        return self.engine.in_domain(self.options(quotes, centre))

    def values(
        self,
        quotes: Columns,
        parameters: Columns,
        greeks: Sequence[str] = (),
        routes: Array | None = None,
    ) -> dict[str, Array]:
        options, process = self.options(quotes, parameters), self.region.process
        routes = self.routes(quotes) if routes is None else routes
        own_greeks = {f"d_{name}" for name in process.parameters}.issuperset(greeks)
        if routes.all() or options["american"].any() or not own_greeks:
            return self.engine.values(options, routes, tuple(greeks))
        values = {name: np.empty(len(routes)) for name in ("price", *greeks)}
        found = chain_values(process, select_rows(options, ~routes), bool(greeks))
        for name, column in values.items():
            column[~routes] = found[name]
        if routes.any():
            for name, column in self.engine.values(
                select_rows(options, routes), routes[routes], tuple(greeks)
            ).items():
                values[name][routes] = column
        return values
