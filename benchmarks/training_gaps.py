"""How far more training takes the shipped networks: the paper's, and the wings of `vg`."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.training_runs import Runs
from vg_pinn.methods.neural.networks import Networks
from vg_pinn.networks.mixture import MixtureNetwork, out_of_the_money
from vg_pinn.runs.config import make_config
from vg_pinn.runs.folder import RunFolder
from vg_pinn.runs.stored import Run, StoredNetwork

# Residuals count more as the network's own price falls from the one to the other, in strikes.
_BODY, _FAR = 1e-3, 1e-5
PAPER: dict[str, Any] = {"steps": 7000, "learning_rate": 1e-3, "sampler": "adaptive"}
_WINGS: dict[str, Any] = {"steps": 5000, "batch_size": 512, "learning_rate": 5e-4}


def paper_network(folder: Path) -> Iterator[str]:
    found = Runs(folder).train("paper, further", start_from="paper", **PAPER)
    yield f"--start-from paper, {PAPER}: RMSE {found['rmse']:.4f}, max {found['max_error']:.2f}"


def _stressing_wings(power: float) -> Any:
    """Weights each residual by the shipped network's own price there, so it takes no label."""
    trained = Networks.of(Run.read("vg")).european
    network = trained.network
    assert isinstance(network, MixtureNetwork)

    def change(solver: Any) -> None:
        even = solver.block

        def block(index: int) -> dict[str, Any]:
            batches = even(index)
            names = ("x", "tau", *network.process.parameters)
            c = {name: batches[name].reshape(-1, 1).astype(float) for name in names}
            price = network.profile(trained.weights, c["tau"], c, out_of_the_money(c["x"]))(c["x"])
            stress = (_BODY / np.clip(price, _FAR, _BODY)).reshape(batches["x"].shape) ** power
            return batches | {"importance": batches["importance"] * stress.astype(np.float32)}

        solver.block = block

    return change


def wings(folder: Path) -> Iterator[str]:
    runs, box, shipped = Runs(folder), make_config({}), Run.read("vg").european
    networks = {"as shipped": shipped}
    for power in (0.0, 0.5):
        name = f"wings stressed by the power {power}"
        runs.train(name, _stressing_wings(power), start_from="vg", sampler="fixed", **_WINGS)
        networks[name] = StoredNetwork.read(RunFolder(folder / name))
    yield f"--start-from vg, {_WINGS}. Wings and RMSE on the paper's box; RMSE on all the domain:"
    for name, stored in networks.items():
        near, whole = runs.errors(stored, box), runs.errors(stored)
        yield f"  {name:<36}{near['wings']:8.1%}{near['rmse']:10.2g}{whole['rmse']:10.2g}"
