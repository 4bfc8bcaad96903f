"""A pricer and its parameters for every model, and for term structures."""

import functools
import importlib.util
from unittest import mock

import numpy as np

from tests.helpers import ROOT, shipped
from vg_pinn import Curve, Pricer
from vg_pinn.models import MODELS
from vg_pinn.models.clock import Clock
from vg_pinn.models.piecewise import Event
from vg_pinn.models.piecewise_heston import piecewise

HESTON = {"v0": 0.05, "kappa": 1.5, "theta": 0.04, "xi": 0.7, "rho_sv": -0.7}
JUMPS = {"lam": 0.6, "mu_j": -0.15, "sigma_j": 0.15}
PARAMETERS = {
    "bs": {"sigma": 0.25},
    "vg": {"sigma": 0.2, "nu": 0.3, "theta": -0.2},
    "nig": {"alpha": 8.0, "beta": -3.0, "delta": 0.3},
    "cgmy": {"C": 0.3, "G": 4.0, "M": 9.0, "Y": 0.7},
    "merton": {"sigma": 0.15, **JUMPS},
    "kou": {"sigma": 0.15, "lam": 1.5, "p_up": 0.3, "eta_up": 12.0, "eta_down": 6.0},
    "heston": HESTON,
    "bates": HESTON | JUMPS,
    "bilateral": {"down_shape": 3.0, "up_shape": 4.0, "down_rate": 9.0, "up_rate": 20.0},
}
CASES = (*PARAMETERS, "vg in pieces", "bates in pieces")
FLAT = {"spot": 100.0, "rate": 0.04, "dividend": 0.01}
CURVED = FLAT | {"rate": Curve([0.3, 1], [0.01, 0.06]), "dividend": Curve([0.6, 1], [0.04, 0.02])}
CASH = [(0.2, 2.0), (0.5, 3.0), (0.9, 2.0)]


@functools.cache
def case(name):
    """The pricer, and its model's parameters."""
    plain = name.removesuffix(" in pieces")
    p = PARAMETERS[plain]
    if name in MODELS:
        return shipped(name), p
    if name == "bilateral":
        spec = importlib.util.spec_from_file_location("own", ROOT / "examples/bilateral_gamma.py")
        with mock.patch("vg_pinn.register_model", lambda model: model):
            spec.loader.exec_module(module := importlib.util.module_from_spec(spec))
        return Pricer(shipped("vg")._router, module.BilateralGamma()), p
    later = p | ({"sigma": 0.3, "nu": 0.1} if plain == "vg" else {"theta": 0.09, "rho_sv": -0.3})
    clock = Clock(np.array([0, 0.1, 0.45]), np.array([1.3, 0.4, 1.1]))
    model = piecewise(MODELS[plain], [0.4, 1.0], [p, later], clock, [Event(0.3, 0.08)])
    return Pricer(shipped(plain)._router, model), p


def mean_and_error(values):
    """Over the paths, with the standard error."""
    return values.mean(axis=0), values.std(axis=0) / np.sqrt(len(values))
