"""Named arrays in an .npz file: weights and checkpoints. Reading one never unpickles."""

import zipfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from vg_pinn.errors import InputError
from vg_pinn.numerics.ops import Array
from vg_pinn.support import files


def save_arrays(path: Path, arrays: Mapping[str, Any]) -> None:
    with files.atomic(path) as scratch:
        np.savez(scratch, **arrays)


def load_arrays(path: Path) -> dict[str, Array]:
    try:
        with path.open("rb") as file, np.load(file, allow_pickle=False) as archive:
            return dict(archive)
    except (ValueError, EOFError, TypeError, zipfile.BadZipFile):
        raise InputError(f"{path} is damaged, or holds more than numbers: restore it.") from None


def check_shapes(
    arrays: Mapping[str, Array], shapes: Mapping[str, tuple[int, ...]], source: Path
) -> None:
    for name, shape in shapes.items():
        value = arrays.get(name)
        if value is None or value.shape != shape or value.dtype.kind not in "fi":
            raise InputError(
                f"{source} has no {name} of shape {shape}, which config.toml calls for: "
                "restore the run's own files."
            )
        if not np.isfinite(value).all():
            raise InputError(f"{source} has non-finite values in {name}: train again.")


def variable_values(variables: Mapping[str, Any]) -> dict[str, Array]:
    return {name: variable.numpy() for name, variable in variables.items()}


def assign_values(variables: Mapping[str, Any], arrays: Mapping[str, Array], source: Path) -> None:
    check_shapes(arrays, {name: tuple(v.shape) for name, v in variables.items()}, source)
    for name, variable in variables.items():
        variable.assign(arrays[name])
