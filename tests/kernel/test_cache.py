"""Whatever is in the cache, the results are the same."""

import os

import numpy as np
import pytest

from vg_pinn.kernel import machine
from vg_pinn.kernel.runner import Kernel
from vg_pinn.numerics.ops import total


@pytest.fixture
def fresh(tmp_path, monkeypatch):
    """Prices as a new process would, and returns how often that had to compile."""
    monkeypatch.setenv("VG_PINN_CACHE", str(tmp_path / "cache"))
    original, calls = machine._compiled, []
    monkeypatch.setattr(machine, "_compiled", lambda *a: calls.append(a) or original(*a))

    def run(weights=(1.0, 2.0), shift=1.0):
        monkeypatch.setattr(machine, "_LOADED", {})
        calls.clear()
        kernel = Kernel(lambda c: {"y": total(c["x"] * np.array(weights)) + shift}, ["x"])
        assert kernel.one_row([10.0]) == (10 * sum(weights) + shift,)
        return len(calls)

    return run


def test_code_is_reused_for_the_same_formula_and_processor_alone(fresh, monkeypatch):
    assert [fresh(), fresh(), fresh(weights=(5.0, 7.0))] == [1, 0, 0]
    assert [fresh(shift=2.0), fresh(weights=(1.0, 2.0, 3.0))] == [1, 1]
    monkeypatch.setenv("VG_PINN_TARGET", "generic")
    assert [fresh(), fresh()] == [1, 0]


@pytest.mark.parametrize(
    "damage", [lambda b: b"", lambda b: b[:200], lambda b: b[:-300] + bytes(300)]
)
def test_a_damaged_entry_is_compiled_again(fresh, tmp_path, damage):
    fresh()
    (entry,) = (tmp_path / "cache").iterdir()
    entry.write_bytes(damage(entry.read_bytes()))
    assert [fresh(), fresh()] == [1, 0]


def test_an_entry_under_another_formulas_name_is_not_run(fresh, tmp_path):
    fresh(), fresh(shift=2.0)
    first, second = (tmp_path / "cache").iterdir()
    second.write_bytes(first.read_bytes())
    assert fresh() + fresh(shift=2.0) == 1


@pytest.mark.skipif(os.name != "posix", reason="needs file modes")
def test_an_entry_that_others_may_write_is_not_run(fresh, tmp_path):
    fresh()
    (entry,) = (tmp_path / "cache").iterdir()
    entry.chmod(0o666)
    assert fresh() == 1


def test_a_cache_that_cannot_be_written_only_costs_time(fresh, tmp_path):
    (tmp_path / "cache").write_text("a file in the folder's place")
    assert [fresh(), fresh()] == [1, 1]
