"""Many short training runs in one process, scored on points that are priced once."""

import dataclasses
import gc
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from vg_pinn.numerics.columns import Floats
from vg_pinn.options import Options
from vg_pinn.pricing.router import Router
from vg_pinn.quality.evaluation import region_points, summarise
from vg_pinn.runs import paper
from vg_pinn.runs.arrays import save_arrays, variable_values
from vg_pinn.runs.config import Config, make_config
from vg_pinn.runs.folder import FORMAT_VERSION, RunFolder, write_config
from vg_pinn.runs.stored import Run, StoredNetwork
from vg_pinn.runs.warm_start import inheriting
from vg_pinn.support import files

# The wings: out-of-the-money options worth these shares of the strike.
_WINGS = (1e-5, 1e-4)


@dataclasses.dataclass
class Runs:
    """A run that is already in `folder` is not trained again."""

    folder: Path
    purpose: str = "test"
    _prices: dict[str, tuple[Options, Floats]] = dataclasses.field(default_factory=dict)

    def train(
        self, name: str, change: Callable[[Any], None] | None = None, **settings: Any
    ) -> dict[str, Any]:
        """Its errors, and its `seconds` of processor time. `change` alters the solver first."""
        from vg_pinn.training.loop import fit
        from vg_pinn.training.recipes import build_solver

        run = RunFolder(self.folder / name)
        if not run.metrics_file.exists():
            config, started = make_config(inheriting(settings)), time.process_time()
            run.path.mkdir(parents=True, exist_ok=True)
            write_config(run.config_file, config)
            solver = build_solver(config)
            if change:
                change(solver)
            fit(solver, config, run, label=None)
            own = {"format_version": FORMAT_VERSION, "seconds": time.process_time() - started}
            weights = variable_values(solver.network.named_weights)
            save_arrays(run.weights_file, weights)
            files.write_json(run.metrics_file, own | self.errors(StoredNetwork(config, weights)))
            gc.collect()
        return run.metrics()

    def errors(self, stored: StoredNetwork, region: Config | None = None) -> dict[str, float]:
        """Over its own ranges, or another's. `wings` is the relative error that 99% are within."""
        router, config = Router.of(Run.of(stored)), region or stored.config
        key = repr((config.model, config.payoff, config.ranges))
        if key not in self._prices:
            points = region_points(config, paper.TEST_POINTS, self.purpose)
            growth = np.exp((points["rate"] - points["dividend"]) * points["maturity"])
            points["sign"] = np.where(points["spot"] * growth > paper.STRIKE, 1.0, -1.0)
            options = Options.of(router.model, points)
            self._prices[key] = options, router.values_by(False, options, ("price",))["price"]
        options, truth = self._prices[key]
        errors = router.values_by(True, options, ("price",))["price"] - truth
        wings = (_WINGS[0] <= truth / paper.STRIKE) & (truth / paper.STRIKE < _WINGS[1])
        relative = np.abs(errors[wings] / truth[wings]) if wings.any() else np.zeros(1)
        return summarise(errors) | {"wings": float(np.quantile(relative, 0.99))}
