"""The benchmark's own logic. Its timings are not tested."""

import numpy as np
import pytest

from benchmarks.peers import compiled_cos
from tests.helpers import OPTION, random_options


def test_the_cos_baseline_is_a_sound_pricer(pricer):
    try:
        cos = compiled_cos()
    except OSError as error:
        pytest.skip(str(error))
    for options in (random_options(300), OPTION | {"strike": np.linspace(100, 400, 200)}):
        errors = cos(**options) - pricer.price(**options, method="reference")
        assert np.median(np.abs(errors)) < 1e-5
        assert np.abs(errors).max() < 0.05
