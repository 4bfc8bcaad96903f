"""What to tell the user of a header: the columns that were seen, and those that were not read."""

from collections.abc import Iterable, Sequence

from vg_pinn.errors import InputError
from vg_pinn.tables.numbers import is_number
from vg_pinn.tables.table import NoHeader, listed


def with_headers(problem: object, header: Sequence[str], role: str) -> InputError:
    """A refusal that shows what was seen. `role` is what an unread column may hold, if any can."""
    seen = f" The headers are: {listed(header)}." if listed(header) else ""
    advice = (
        " To use a column under another name, give --column NAME=HEADER, as in "
        f"--column {role}=HEADER."
    )
    return InputError(f"{str(problem).rstrip('.')}.{seen}{advice if role and seen else ''}")


def no_header(error: NoHeader, needs: str) -> InputError:
    """Only a row of several words can be a header in need of --column."""
    words = [cell for cell in error.likeliest if cell.strip() and not is_number(cell)]
    is_header = len(words) > 1 and 2 * len(words) > len(error.likeliest)
    return with_headers(f"{error}: {needs}", error.likeliest if is_header else (), "strike")


def unread_note(header: Sequence[str], places: Iterable[int]) -> list[str]:
    titles = listed(list(dict.fromkeys(header[place] for place in places)))
    return [f"columns not read: {titles}."] if titles else []
