"""The tables of Fu and Hirsa, section 5: each cell's settings and the errors that they print."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

# Unless a cell says otherwise: SiLU, He-normal, Adam, Dirichlet and no regularisation.
_TUNING = {"recipe": "paper", "samples": 50_000, "steps": 7_500}
_FULL = {"samples": 1_000_000, "steps": 150_000}

# The RMSE, or the RMSE and the largest error (the paper's "MAE").
Printed: TypeAlias = float | tuple[float, float]


@dataclass(frozen=True)
class Cell:
    label: str
    settings: Mapping[str, Any]
    rmse: float
    max_error: float | None

    @property
    def test_points(self) -> int:
        return 10_000 if self.settings["steps"] == _FULL["steps"] else 2_000


def _cell(size: str, variant: str, printed: Printed, **settings: Any) -> Cell:
    layers, width = map(int, size.split("x"))
    rmse, max_error = printed if isinstance(printed, tuple) else (printed, None)
    label = f"{size}-{variant}" if variant else size
    return Cell(label, _TUNING | {"layers": layers, "width": width} | settings, rmse, max_error)


def _by_width(
    layers: int, variant: str, printed: Sequence[Printed], first: int = 100, **settings: Any
) -> list[Cell]:
    sizes = (f"{layers}x{first + 100 * i}" for i in range(len(printed)))
    return [_cell(size, variant, p, **settings) for size, p in zip(sizes, printed, strict=True)]


def _by_dropout(size: str, printed: Sequence[Printed], **settings: Any) -> list[Cell]:
    return [
        _cell(size, f"dropout{i / 10:g}", p, dropout=i / 10, **settings)
        for i, p in enumerate(printed)
    ]


# fmt: off
_THREE_LAYERS = [(2.468, 11.586), (1.954, 10.140), (1.614, 8.569), (1.733, 10.668)]
_INITIALIZERS = {
    "glorot_normal": (2.434, 13.266), "glorot_uniform": (2.125, 10.107),
    "he_normal": (1.954, 10.140), "he_uniform": (2.090, 10.106),
    "lecun_normal": (1.956, 10.433), "lecun_uniform": (2.129, 11.486),
}
_SIZES = {
    1: [35.942, 18.907, 17.124, 15.574, 14.980],
    2: [2.744, 2.400, 2.438, 2.458, 2.579],
    3: [2.468, 1.954, 1.614, 1.733, 1.744, 1.269, 1.502],
    4: [2.143, 1.860, 1.657, 1.401, 1.221, 0.981, 1.229],
    5: [1.769, 1.285, 1.794, 1.119, 1.033, 1.729, 1.201],
    6: [1.706, 1.261, 1.396, 1.708, 1.362, 1.664, 1.167],
}
_DROPOUT = {
    "4x200": [(1.860, 6.606), (1.708, 10.718), (1.522, 10.250), (1.612, 10.488), (1.635, 8.638)],
    "4x400": [(1.954, 10.140), (2.092, 7.114), (1.201, 8.232), (0.955, 4.764), (1.211, 6.760)],
    "4x600": [(0.981, 6.031), (0.752, 3.585), (1.512, 8.228), (2.507, 10.394), (1.009, 6.937),
              (1.894, 6.381), (0.831, 6.277), (1.387, 8.294)],
    "5x500": [(0.864, 3.848), (1.265, 8.555), (1.227, 5.744), (1.335, 8.298), (1.510, 8.554),
              (0.742, 3.886), (1.248, 6.913), (1.193, 6.990)],
}
_BMS_DROPOUT = [(0.684, 3.659), (3.721, 10.742), (1.244, 6.841), (1.942, 6.482), (0.960, 4.942),
                (0.973, 4.669)]
_SAMPLES = {50_000: (0.111, 1.136), 200_000: (0.125, 0.970), 500_000: (0.142, 1.163),
            1_000_000: (0.113, 0.976)}
_ORIGINAL = _cell("4x400", "original", (1.081, 6.776), dropout=0.3)

STUDIES: dict[str, list[Cell]] = {
    "initializers": [_cell("3x200", k, p, initializer=k) for k, p in _INITIALIZERS.items()],
    "activations": [
        *_by_width(3, "silu", _THREE_LAYERS),
        *_by_width(3, "softplus", [2.808, 2.309, 1.861, 1.845], activation="softplus"),
    ],
    "optimizers": [
        *_by_width(3, "adam", _THREE_LAYERS),
        *_by_width(3, "rmsprop", [(4.333, 14.905), (3.033, 13.991), (3.075, 9.670),
                                  (2.170, 10.345)], optimizer="rmsprop"),
    ],
    "batch-normalization": [
        *_by_width(3, "without", _THREE_LAYERS),
        *_by_width(3, "with", [(2.135, 10.366), (2.294, 12.299), (1.888, 9.882), (1.604, 9.183)],
                   batch_norm=True),
    ],
    "size": [cell for layers, p in _SIZES.items() for cell in _by_width(layers, "", p)],
    "dropout": [cell for size, p in _DROPOUT.items() for cell in _by_dropout(size, p)],
    "boundary-conditions": [
        *_by_width(4, "dirichlet", _SIZES[4][:5]),
        *_by_width(5, "dirichlet", _SIZES[5][:5]),
        *_by_width(4, "neumann", [1.941, 1.254, 1.512, 2.823, 1.675], boundary="neumann"),
        *_by_width(5, "neumann", [1.422, 0.842, 1.109, 0.633, 1.754], boundary="neumann"),
    ],
    "finer-grid": [_ORIGINAL, _cell("4x400", "finer", (1.260, 7.662), dropout=0.3, fine_grid=True)],
    "fixed-integral": [
        _ORIGINAL, _cell("4x400", "fixed", (1.249, 5.611), dropout=0.3, fixed_integral=True),
    ],
    "black-merton-scholes": [
        *_by_width(4, "", [1.101, 0.774, 1.412, 0.981], first=300, model="bs"),
        *_by_width(5, "", [0.955, 1.100, 0.684, 0.882], first=300, model="bs"),
        *_by_dropout("5x500", _BMS_DROPOUT, model="bs"),
    ],
    "full-training": [
        _cell("5x500", "dropout0", (0.113, 0.976), **_FULL),
        _cell("5x500", "dropout0.3", (0.179, 1.248), dropout=0.3, **_FULL),
        _cell("5x500", "dropout0.5", (0.226, 1.417), dropout=0.5, **_FULL),
        _cell("4x400", "dropout0.3", (0.128, 1.161), dropout=0.3, **_FULL),
        _cell("4x600", "dropout0", (0.173, 1.451), **_FULL),
    ],
    "sample-size": [
        _cell("5x500", f"samples{n}", p, **_FULL | {"samples": n}) for n, p in _SAMPLES.items()
    ],
}
# fmt: on
