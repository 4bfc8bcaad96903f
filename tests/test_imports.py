"""Imports point one way, which also keeps the reference pricers out of the loss."""

import ast

import pytest

from tests.helpers import ROOT, python

LAYERS = [
    "support",
    "numerics",
    "kernel",
    "tables",
    "constraints",
    "contracts",
    "market",
    "models",
    "options",
    "validity",
    "ageing",
    "runs",
    "networks",
    "pide",
    "training",
    "methods",
    "pricing",
    "quality",
    "serving",
    "files",
    "risk_analysis",
    "calibration",
    "portfolio",
    "problem",
    "workflow",
    "cli",
]
TENSORFLOW_USERS = (
    "vg_pinn.numerics.tensorflow",
    "vg_pinn.pide",
    "vg_pinn.training",
    "vg_pinn.serving",
    "vg_pinn.quality.envelope_fit",
)


def imports_by_module():
    found = {}
    for path in (ROOT / "vg_pinn").rglob("*.py"):
        module = ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__")
        found[module] = set()
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                found[module] |= {alias.name for alias in node.names}
            elif isinstance(node, ast.ImportFrom):
                assert not node.level, f"{module} has a relative import"
                found[module] |= {f"{node.module}.{alias.name}" for alias in node.names}
    return found


def reachable(package):
    graph, seen = imports_by_module(), set()
    waiting = [module for module in graph if module.startswith(package)]
    assert waiting
    while waiting:
        if (name := waiting.pop()) not in seen:
            seen.add(name)
            waiting += graph.get(name if name in graph else name.rpartition(".")[0], ())
    return seen


@pytest.mark.parametrize("layer", LAYERS)
def test_a_layer_cannot_reach_those_above_it(layer):
    above = (
        "tuner",
        "benchmarks",
        *(f"vg_pinn.{name}" for name in LAYERS[LAYERS.index(layer) + 1 :]),
    )
    assert not [name for name in reachable(f"vg_pinn.{layer}") if name.startswith(above)]


def test_every_package_has_its_layer():
    packages = {path.parent.name for path in (ROOT / "vg_pinn").glob("*/__init__.py")}
    modules = {"constraints", "options", "validity", "ageing", "problem", "workflow"}
    assert packages == set(LAYERS) - modules


@pytest.mark.parametrize("layer", ["kernel", "tables"])
def test_a_general_layer_knows_nothing_of_options(layer):
    ours = {name.split(".")[1] for name in reachable(f"vg_pinn.{layer}") if "vg_pinn." in name}
    assert ours <= {layer, "support", "numerics", "errors"}


@pytest.mark.parametrize("layer", ["contracts", "market", "models"])
def test_contracts_markets_and_models_know_nothing_of_each_other(layer):
    ours = {name.split(".")[1] for name in reachable(f"vg_pinn.{layer}") if "vg_pinn." in name}
    assert ours <= {layer, "support", "numerics", "kernel", "errors", "constraints"}


def test_only_training_and_serving_import_tensorflow():
    for module, names in imports_by_module().items():
        direct = [n for n in names if n.startswith(("tensorflow", "keras")) or "tensorflow_i" in n]
        assert not direct or module.startswith(TENSORFLOW_USERS), module


@pytest.mark.parametrize("layer", ["training", "pide", "networks"])
def test_training_imports_no_simulation(layer):
    assert any("simulation" in name for name in reachable("vg_pinn.pricing"))
    assert not [name for name in reachable(f"vg_pinn.{layer}") if "simulat" in name]


def test_the_import_walk_finds_indirect_imports():
    assert "vg_pinn.methods.fourier.european.european_values" in reachable("vg_pinn.cli")


@pytest.mark.parametrize("command", [["scripts/train.py"], ["-m", "tuner", "search"]], ids=str)
def test_help_does_not_import_tensorflow(command):
    result = python("-X", "importtime", *command, "--help")
    assert result.returncode == 0
    assert "--steps" in result.stdout
    assert "vg_pinn.runs.config" in result.stderr
    assert "tensorflow" not in result.stderr
