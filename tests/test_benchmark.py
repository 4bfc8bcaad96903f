"""The benchmark's own logic. Its timings are not tested."""

import numpy as np

from tests.helpers import OPTION, random_options
from vg_pinn.benchmark.peers import numpy_cos


def test_the_cos_baseline_is_a_sound_pricer(pricer):
    for options in (random_options(300), OPTION | {"strike": np.linspace(100, 400, 200)}):
        errors = numpy_cos(**options) - pricer.price(**options, method="reference")
        assert np.median(np.abs(errors)) < 1e-5
        assert np.abs(errors).max() < 0.05
