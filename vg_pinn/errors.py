"""Errors and warnings that are addressed to the user."""

import difflib
import inspect
import warnings
from collections.abc import Iterable


class InputError(ValueError):
    """Bad input. The message names the value and the remedy; commands print it bare."""


class TrainingDiverged(RuntimeError):
    """The loss or the weights left the range from which training can recover."""


class AccuracyWarning(UserWarning):
    """Some prices may be further from the truth than usual.

    A network's measured errors are large, a row could not be priced within its tolerance, or a fit
    was asked for an option far from the quotes that it was fitted to. To make these errors:

    >>> warnings.simplefilter("error", AccuracyWarning)  # doctest: +SKIP
    """


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """From the line of the user's own program that led here."""
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").startswith("vg_pinn."):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


def suggest(name: object, known: Iterable[str]) -> str:
    """The remedy for a misspelt name: the nearest known one, and all of them."""
    known = list(known)
    # Less alike than this is another word, as "double-out" is beside "down-out".
    nearest = difflib.get_close_matches(str(name).lower(), known, n=1, cutoff=0.75)
    guess = f"did you mean {nearest[0]!r}? " if nearest else ""
    return f"{guess}Choose from: {', '.join(known)}."
