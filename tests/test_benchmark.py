"""The benchmark's own logic. Its timings are not tested."""

import numpy as np
import pytest

from benchmarks.heston import heston_cos, usual_book
from benchmarks.peers import compiled_cos, compiled_cos_chain
from tests.helpers import OPTION, random_options, shipped


def test_the_cos_baseline_is_a_sound_pricer(pricer):
    try:
        cos = compiled_cos()
    except OSError as error:
        pytest.skip(str(error))
    for options in (random_options(300), OPTION | {"strike": np.linspace(100, 400, 200)}):
        errors = cos(**options) - pricer.price(**options, method="reference")
        assert np.median(np.abs(errors)) < 1e-5
        assert np.abs(errors).max() < 0.05


def test_the_chains_cos_baseline_gives_the_same_prices():
    try:
        each, together = compiled_cos(), compiled_cos_chain()
    except OSError as error:
        pytest.skip(str(error))
    chain = OPTION | {"strike": np.geomspace(1, 1e4, 75)}
    np.testing.assert_allclose(together(**chain), each(**chain), 0, 1e-9)


def test_the_heston_cos_baseline_is_a_sound_pricer():
    try:
        cos = heston_cos()
    except OSError as error:
        pytest.skip(str(error))
    book = usual_book(300)
    errors = cos(2048, **book) - shipped("heston").price(**book, method="reference")
    assert np.median(np.abs(errors)) < 1e-5
    assert np.abs(errors).max() < 0.02
