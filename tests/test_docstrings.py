"""Each public call says how to use it, with an example that is true."""

import doctest
import inspect

import pytest

import vg_pinn
from tests.helpers import ROOT
from vg_pinn.market.market import Market

PUBLIC = [getattr(vg_pinn, name) for name in vg_pinn.__all__]


@pytest.mark.parametrize("thing", [*PUBLIC, Market], ids=lambda thing: thing.__name__)
def test_the_examples_run(thing, monkeypatch):
    monkeypatch.chdir(ROOT)
    runner = doctest.DocTestRunner()
    tests = doctest.DocTestFinder().find(thing, globs=dict(vars(inspect.getmodule(thing))))
    assert any(test.examples for test in tests)
    assert not any(runner.run(test).failed for test in tests)
