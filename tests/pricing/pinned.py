"""The calls whose results at 522dcb0 are in tests/data/pinned, by the public interface alone."""

import numpy as np

import vg_pinn

LEVY = ("vg", "bs", "nig", "cgmy", "merton", "kou")
# Around these, each parameter is scaled by 0.6 to 1.4.
CENTRES = {
    "vg": {"sigma": 0.25, "nu": 0.3, "theta": -0.25},
    "bs": {"sigma": 0.3},
    "nig": {"alpha": 12, "beta": -4, "delta": 0.6},
    "cgmy": {"C": 0.6, "G": 6, "M": 14, "Y": 0.6},
    "merton": {"sigma": 0.2, "lam": 0.5, "mu_j": -0.15, "sigma_j": 0.2},
    "kou": {"sigma": 0.2, "lam": 1, "p_up": 0.35, "eta_up": 10, "eta_down": 6},
    "heston": {"v0": 0.06, "kappa": 2, "theta": 0.06, "xi": 0.6, "rho_sv": -0.6},
}
CENTRES["bates"] = CENTRES["heston"] | {"lam": 0.5, "mu_j": -0.15, "sigma_j": 0.2}
FITS = {
    "one_set": ("index_chain.csv", {"model": "vg"}),
    "heston": ("index_chain.csv", {"model": "heston"}),
    "per_expiry": ("index_chain.csv", {"model": "vg", "per_expiry": True}),
    "term_structure": ("index_chain.csv", {"model": "vg", "term_structure": True}),
    "american": ("synthetic_chain.csv", {"model": "vg", "exercise": "american", "spot": 100}),
    "dividends": (
        "synthetic_chain.csv",
        {"model": "vg", "spot": 100, "rate": 0.04, "cash_dividends": [(0.1, 0.3), (0.35, 0.3)]},
    ),
}


def _rows(model, sets, spots, seed, longest=2.5):
    draw = np.random.RandomState(seed).uniform
    own = {name: centre * draw(0.6, 1.4, sets) for name, centre in CENTRES[model].items()}
    own |= {"maturity": longest * draw(0.1, 1, sets) ** 2, "rate": draw(0.005, 0.08, sets)}
    own |= {"dividend": draw(0, 0.05, sets), "kind": np.resize(["put", "call"], sets)}
    rows = {name: np.repeat(column, spots) for name, column in own.items()}
    return rows | {"spot": 100 * np.exp(draw(-0.3, 0.3, sets * spots)), "strike": 100.0}


def calls():
    """By name: the model, and the keywords."""
    curve = vg_pinn.Curve([0.25, 1, 2], [0.05, 0.04, 0.035])
    cash = [(0.1, 0.8), (0.6, 0.8), (1.1, 0.9)]
    for number, model in enumerate(CENTRES):

        def rows(sets, spots=1, longest=2.5, model=model, number=number):
            return _rows(model, sets, spots, 1000 * number + 10 * sets + spots, longest)

        on_forward = rows(20)
        on_forward["forward"] = on_forward.pop("spot")
        del on_forward["dividend"]
        cases = {
            "european": rows(160, longest=7),
            "reference": rows(30) | {"method": "reference"},
            "rtol": rows(40) | {"rtol": 1e-4},
            "curve": rows(24) | {"rate": curve},
            "forward": on_forward,
            "digital": rows(40, longest=7) | {"payoff": np.resize(["cash", "cash", "asset"], 40)},
        }
        if model in LEVY:
            down = {"barrier": 72.0, "barrier_type": np.resize(["down-out", "down-in"], 8)}
            cases |= {
                "american": rows(100) | {"exercise": "american"},
                "american reference": rows(2, 5) | {"exercise": "american", "method": "reference"},
                "american curve": rows(2, 3) | {"exercise": "american", "rate": curve},
                "american cash": rows(2, 4) | {"exercise": "american", "cash_dividends": cash},
                "european cash": rows(2, 6) | {"cash_dividends": cash},
                "bermudan": rows(2, 7) | {"exercise": "bermudan", "exercise_dates": 6},
                "barrier": rows(2, 4) | down,
                "discrete barrier": rows(1, 8) | down | {"monitoring": 12, "rebate": 1.0},
            }
        for name, keywords in cases.items():
            yield f"{model} {name}", (model, keywords)


def results(model, keywords):
    pricer = vg_pinn.load(model)
    others = {"bound": pricer.error_bound, "method": pricer.method_used}
    return pricer.greeks(**keywords) | {name: call(**keywords) for name, call in others.items()}


def book_for(fit):
    """CSV text of puts and calls at the fit's expiries, from its calibration.json."""
    rows = [
        f"{kind},{round(fit['spot'] * ratio)},{expiry['expiry']}"
        for expiry in fit["expiries"]
        for ratio in (0.9, 1, 1.08)
        for kind in ("put", "call")
    ]
    return "\n".join(["kind,strike,expiry", *rows, ""])
