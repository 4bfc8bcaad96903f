"""Rows are paired by position. Users of pandas and xarray expect labels, and would not notice."""

from collections.abc import Mapping
from typing import Any

from vg_pinn.errors import InputError, warn


def check_labels(arguments: Mapping[str, Any]) -> None:
    """Compares the axes that broadcasting will pair: the last with the last, and so on."""
    seen: dict[int, tuple[str, Any, Any]] = {}
    for name, value in arguments.items():
        for place, (dimension, labels) in enumerate(reversed(_axes(value))):
            if value.shape[-1 - place] < 2:
                continue
            first, its_dimension, its_labels = seen.setdefault(place, (name, dimension, labels))
            if its_labels is None and labels is not None:
                seen[place] = name, its_dimension or dimension, labels
            both = labels is not None and its_labels is not None and len(labels) == len(its_labels)
            differ = both and not labels.equals(its_labels)
            if differ and not (dimension or its_dimension) and _is_reordered(labels, its_labels):
                raise InputError(
                    f"{first} and {name} have the same index labels in a different order, and "
                    "rows are paired by position: reindex one, or pass .to_numpy()."
                )
            if differ or (dimension and its_dimension and dimension != its_dimension):
                warn(
                    f"{first} and {name} have different labels, but rows are paired by position: "
                    "align them first, or pass .to_numpy() if that is meant."
                )
                return


def _is_reordered(labels: Any, others: Any) -> bool:
    return labels.nlevels == others.nlevels and bool(labels.isin(others).all())


def _axes(value: Any) -> list[tuple[Any, Any]]:
    """Each axis's name, if it is xarray's, and its labels as a pandas index, if it has any."""
    if hasattr(value, "iloc"):
        return [(None, labels) for labels in value.axes]
    if hasattr(value, "dims") and hasattr(value, "indexes"):
        return [(dimension, value.indexes.get(dimension)) for dimension in value.dims]
    return []
