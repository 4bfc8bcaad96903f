"""A pricing equation with its points, conditions and test set, for a network of your own."""

import functools
import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from vg_pinn.errors import InputError
from vg_pinn.networks.payoff import Target
from vg_pinn.numerics.columns import Floats
from vg_pinn.options import Options
from vg_pinn.pricing.router import Router
from vg_pinn.quality.evaluation import region_points, summarise
from vg_pinn.runs import paper
from vg_pinn.runs.config import make_config
from vg_pinn.runs.stored import Run

if TYPE_CHECKING:
    from vg_pinn.training.solver import PideSolver

# These describe the recipe's own network, or its weights.
_OF_THE_MLP = (
    "layers",
    "width",
    "activation",
    "initializer",
    "batch_norm",
    "dropout",
    "start_from",
)


class Problem:
    """Takes the settings of `vg-pinn train`, for the recipe "paper-tuned" (the default) or "paper".

    >>> problem = Problem(model="bs", steps=10)
    >>> problem.inputs
    ('x', 'tau', 'sigma', 'rate', 'dividend')
    >>> solver = problem.solver(my_keras_model)  # doctest: +SKIP
    >>> history = problem.fit(solver, verbose=0)  # doctest: +SKIP
    >>> problem.errors(solver)["rmse"]  # doctest: +SKIP
    """

    def __init__(self, **settings: Any) -> None:
        if unused := [name for name in _OF_THE_MLP if name in settings]:
            raise InputError(f"{unused[0]} is a setting of the recipe's MLP: leave it out.")
        self.config = make_config({"recipe": "paper-tuned"} | settings)
        if self.config.recipe == "fast":
            raise InputError("recipe is 'fast', which has its own network: use 'paper-tuned'.")
        self._references: dict[str, tuple[dict[str, Floats], Floats]] = {}

    @property
    def inputs(self) -> tuple[str, ...]:
        """The columns that a network is given. x is ln(spot), at strike 200."""
        return ("x", "tau", *self.config.process.parameters, "rate", "dividend")

    def solver(self, network: Any) -> "PideSolver":
        """A `PideSolver` around a Keras model, compiled with the settings' optimizer.

        Under "paper-tuned" the model gets inputs of about -1 to 1, and gives the price in strikes.
        Under "paper" neither is scaled. Compile the solver again for any other optimizer.
        """
        from vg_pinn.training.keras_network import KerasNetwork
        from vg_pinn.training.layers import input_box
        from vg_pinn.training.recipes import build_solver

        config, is_scaled = self.config, self.config.recipe == "paper-tuned"
        box = input_box(config) if is_scaled else dict.fromkeys(self.inputs, (-1, 1))
        layer = KerasNetwork(
            body=network,
            box=[(name, box[name][0], box[name][1]) for name in self.inputs],
            unit=paper.STRIKE if is_scaled else 1.0,
            model=config.model,
            precision=config.precision,
        )
        return build_solver(config, network=layer)

    def fit(self, solver: "PideSolver", **arguments: Any) -> Any:
        """Keras's `fit`, for the settings' `steps`, with any of its arguments."""
        from vg_pinn.training.recipes import steps_per_epoch

        steps = self.config.steps
        epoch = math.gcd(steps, steps_per_epoch(self.config))
        usual = {"epochs": steps // epoch, "steps_per_epoch": epoch, "shuffle": False}
        return solver.fit(solver.dataset(), **usual | arguments)

    def prices(self, solver: "PideSolver", **options: ArrayLike) -> Floats:
        """At strike 200, from `spot`, `maturity`, both rates and the model's parameters."""
        names = ("spot", "maturity", *self.inputs[2:])
        if options.keys() != set(names):
            raise InputError(f"give {', '.join(names)}, and nothing else.")
        spot, *others = np.broadcast_arrays(*(np.asarray(options[k], float) for k in names))
        c = dict(zip(self.inputs, (np.log(spot), *others), strict=True))
        learnt = solver({name: v.reshape(-1, 1).astype(solver.dtype) for name, v in c.items()})
        learnt = np.asarray(learnt, float).reshape(spot.shape)
        payoff = self.config.custom_payoff
        return Target.of(payoff).price(learnt, spot, c) if payoff else learnt

    def errors(self, solver: "PideSolver", purpose: str = "test") -> dict[str, float]:
        """`rmse`, `p99_error` and `max_error` against the reference pricer, on the points that
        `vg-pinn train` reports. A search should choose by the purpose "validation"."""
        if purpose not in ("test", "validation"):
            raise InputError(f"purpose is {purpose!r}: give 'test' or 'validation'.")
        if purpose not in self._references:
            points = region_points(self.config, paper.TEST_POINTS, purpose)
            self._references[purpose] = points, self._reference(points)
        points, true = self._references[purpose]
        options = {name: points[name] for name in ("spot", "maturity", *self.inputs[2:])}
        return summarise(self.prices(solver, **options) - true)

    def _reference(self, points: Mapping[str, Floats]) -> Floats:
        return _router().values_by(False, Options.of(self.config.process, points))["price"]


@functools.cache
def _router() -> Router:
    """Its reference pricers take any model."""
    return Router.of(Run.read("bs"))
