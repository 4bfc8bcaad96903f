"""Named arrays in an .npz file: weights and checkpoints. Reading one never unpickles."""

import math
import zipfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from vg_pinn.errors import InputError
from vg_pinn.numerics.columns import Floats
from vg_pinn.support import files

# Weights hardly compress, so a file that unpacks to far more than its size is not one of ours.
_ALWAYS_ALLOWED, _MOST_PACKING = 1 << 25, 4


def save_arrays(path: Path, arrays: Mapping[str, Any]) -> None:
    with files.atomic(path) as scratch:
        np.savez(scratch, **arrays)


def load_arrays(path: Path) -> dict[str, Floats]:
    with path.open("rb") as file:
        try:
            with zipfile.ZipFile(file) as archive:
                unpacked = sum(member.file_size for member in archive.infolist())
                if unpacked > max(_ALWAYS_ALLOWED, _MOST_PACKING * path.stat().st_size):
                    raise ValueError(f"it would unpack to {unpacked >> 20:,} MB")
                return {
                    m.filename.removesuffix(".npy"): _array(archive, m) for m in archive.infolist()
                }
        except Exception as error:  # Each layer of the format has errors of its own.
            raise InputError(
                f"{path} is damaged, or holds more than numbers ({str(error)[:80]}): restore it."
            ) from None


def _array(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> Floats:
    # Other methods unpack a whole block at once, whatever size the archive declares.
    if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise ValueError("it is packed in a way that NumPy never uses")
    with archive.open(member) as stream:
        is_first_version = np.lib.format.read_magic(stream) == (1, 0)
        read = (
            np.lib.format.read_array_header_1_0
            if is_first_version
            else np.lib.format.read_array_header_2_0
        )
        shape, _, dtype = read(stream)
        if (
            dtype.kind not in "fiub"
            or not 0 <= math.prod(shape) * dtype.itemsize <= member.file_size
        ):
            raise ValueError(f"{member.filename} claims to be {dtype} of shape {shape}")
        stream.seek(0)
        return np.lib.format.read_array(stream, allow_pickle=False)


def check_shapes(
    arrays: Mapping[str, Floats], shapes: Mapping[str, tuple[int, ...]], source: Path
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


def variable_values(variables: Mapping[str, Any]) -> dict[str, Floats]:
    return {name: variable.numpy() for name, variable in variables.items()}


def assign_values(variables: Mapping[str, Any], arrays: Mapping[str, Floats], source: Path) -> None:
    check_shapes(arrays, {name: tuple(v.shape) for name, v in variables.items()}, source)
    for name, variable in variables.items():
        variable.assign(arrays[name])
