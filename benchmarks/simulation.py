"""`simulate`: its speed beside QuantLib's path generator, and the bias of Heston's steps."""

import functools
from collections.abc import Callable, Iterator

import numpy as np

import vg_pinn
from benchmarks.heston import quantlib_market
from benchmarks.timing import best_times
from vg_pinn.models.heston import Heston

_MARKET = {"spot": 100.0, "rate": 0.0, "dividend": 0.0}
# With their maturities. The second is Andersen's hardest case, and the third a fit to the DAX.
_SETS = {
    "usual": ((0.04, 1.5, 0.04, 0.6, -0.7), 1.0),
    "variance often 0": ((0.04, 0.5, 0.04, 1.0, -0.9), 1.0),
    "fast and wild": ((0.191, 15.56, 0.075, 3.295, -0.512), 0.25),
}
_DAYS, _PATHS, _QUANTLIB_PATHS, _BIAS_PATHS = 252, 32_768, 2000, 2_000_000
_STRIKES = np.array([85.0, 100.0, 110.0])


def _heston(label: str) -> dict[str, float]:
    return _MARKET | dict(zip(Heston.parameters, _SETS[label][0], strict=True))


def speed() -> Iterator[str]:
    import QuantLib as ql

    uniforms = ql.UniformRandomSequenceGenerator(2 * _DAYS, ql.UniformRandomGenerator(1))
    generator = ql.GaussianMultiPathGenerator(
        ql.HestonProcess(*quantlib_market(_heston("usual"))),
        ql.TimeGrid(1.0, _DAYS),
        ql.GaussianRandomSequenceGenerator(uniforms),
        False,
    )

    def ours(name: str) -> int:
        pricer, times = pricers[name], np.arange(1, _DAYS + 1) / _DAYS
        inputs = _heston("usual") if name == "heston" else _MARKET | pricer._model.example()
        return len(pricer.simulate(**inputs, times=times, paths=_PATHS, seed=1))

    pricers = {name: vg_pinn.load(name) for name in ("heston", "vg", "cgmy")}
    calls: dict[str, Callable[[], int]] = {name: functools.partial(ours, name) for name in pricers}
    # Its paths are not even copied out.
    calls["QuantLib's Heston"] = lambda: len([generator.next() for _ in range(_QUANTLIB_PATHS)])
    yield f"Paths of {_DAYS} daily steps, in nanoseconds a step"
    for name, (seconds, paths) in best_times(calls, rounds=2).items():
        yield f"{name:20}{1e9 * seconds / paths / _DAYS:8.1f}"


def bias() -> Iterator[str]:
    pricer = vg_pinn.load("heston")
    yield f"Heston puts from {_BIAS_PATHS:,} paths less their Fourier prices, at spot 100, with"
    yield f"standard errors; the spot is a control variate. Strikes: {_STRIKES.tolist()}"
    for label, (_, maturity) in _SETS.items():
        inputs = _heston(label)
        exact = pricer.price(**inputs, strike=_STRIKES, maturity=maturity, method="reference")
        for step in (None, 0.25):
            spots = pricer.simulate(**inputs, times=maturity, paths=_BIAS_PATHS, seed=1, step=step)
            puts, gains = np.maximum(_STRIKES - spots, 0), spots[:, 0] - 100
            puts -= np.outer(gains, gains @ (puts - exact) / (gains @ gains))
            cells = zip(puts.mean(axis=0) - exact, puts.std(axis=0) / len(puts) ** 0.5, strict=True)
            name = f"{label}, step {step or 'by default'}"
            yield f"{name:36}" + "".join(f"{mean:+10.4f} +- {error:.4f}" for mean, error in cells)


def report() -> Iterator[str]:
    yield from speed()
    yield from bias()
