"""Routines with a problem in each lane, on every kind of processor and on NumPy."""

import numpy as np
import pytest

from tests.helpers import TARGETS, use_target
from vg_pinn.methods.lanes import fft


@pytest.mark.parametrize(("dtype", "error"), [("float32", 3e-6), ("float64", 1e-14)])
@pytest.mark.parametrize("target", [*TARGETS, "numpy"])
def test_the_transform_is_numpys_in_every_lane(monkeypatch, target, dtype, error):
    use_target(target, monkeypatch)
    own = fft.transformer(dtype)
    for points in (4, 8, 16, 32, 64, 128, 2048):
        data = own.empty(points, 2)
        data[:] = np.random.default_rng(points).normal(size=data.shape)
        given = data.copy()
        fft.transform(data)
        expected = np.fft.fft(given[:, 0] + 1j * given[:, 1].astype(float), axis=0)
        found = (data[:, 0] + 1j * data[:, 1])[fft.places(points, own.is_compiled)]
        assert np.abs(found - expected).max() < error * np.abs(expected).max()
        fft.transform(data, backward=True)
        assert np.abs(data / points - given).max() < error
