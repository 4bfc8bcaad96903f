"""The columns that no title explains. One that would change a price is read, or stops the book.

Such a column holds kinds, exercise styles, directions, a barrier's terms or other products.
"""

from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

from vg_pinn.contracts.kinds import PAYOFFS
from vg_pinn.errors import InputError
from vg_pinn.files import products
from vg_pinn.files.books.guesses import VOCABULARIES, Guesses
from vg_pinn.files.columns import Column
from vg_pinn.files.words import SIDE, Verdict, is_label
from vg_pinn.numerics.columns import Floats
from vg_pinn.support.words import flag
from vg_pinn.tables.cells import shown

if TYPE_CHECKING:
    from vg_pinn.tables.bulk import Batch

# The rank of a column that was found by its cells.
BY_CELLS = 1000
_SAMPLE_ROWS = 5000


def columns_by_cells(
    guesses: Guesses, columns: Mapping[str, Column], roles: Collection[str]
) -> Iterator[Column]:
    """For those of the `roles` that no title has found, or whose column does not fit."""
    for role in roles:
        if (own := columns.get(role)) and (own.rank < 0 or guesses.fits(role, own.place)):
            continue
        found = [
            Column(role, place, guesses.header[place], rank=BY_CELLS)
            for place in open_places(guesses.header, columns)
            if VOCABULARIES[role].judge(guesses.header[place], guesses.of_options(place))
            is Verdict.CERTAIN
        ]
        if role in guesses.given:
            for column in found:
                guesses.pass_over(column, f"as {flag(role)} is given")
        elif best := guesses.best(found):
            yield best


def is_signed(guesses: Guesses, columns: Mapping[str, Column]) -> bool:
    """Whether some of the first quantities are below 0."""
    return "quantity" in columns and bool((guesses.numbers(columns["quantity"].place) < 0).any())


def side_column(
    guesses: Guesses, columns: Mapping[str, Column], titled: Column | None
) -> Column | None:
    """Signed quantities need no side, but a column that is `titled` so must agree with them."""
    if titled and (titled.rank < 0 or guesses.fits("side", titled.place)):
        return titled
    if is_signed(guesses, columns):
        return None
    if column := next(columns_by_cells(guesses, columns, ["side"]), None):
        return column
    # Its rows will be bad, with the words that it may hold.
    is_unknown = (
        titled and any(guesses.sample(titled.place)) and not guesses.fits("kind", titled.place)
    )
    return titled if is_unknown else None


def open_places(header: Sequence[str], columns: Mapping[str, Column]) -> list[int]:
    """Those not read; and those read for a word, as a kind may be "Short Put"."""
    taken = {column.place for role, column in columns.items() if role not in VOCABULARIES}
    return [place for place in range(len(header)) if place not in taken]


def check_defaults(
    header: Sequence[str], columns: Mapping[str, Column], roles: Collection[str], batch: "Batch"
) -> Iterator[str]:
    """Refuses to take the default for any of the `roles` if some column says otherwise.

    It yields a note on each column that only might.
    """
    for place in open_places(header, columns):
        for vocabulary in map(VOCABULARIES.__getitem__, roles):
            if vocabulary.ignores(header[place]):
                continue
            if not (rows := np.flatnonzero(batch.matches(place, vocabulary.telltale))).size:
                continue
            role, title = vocabulary.role, header[place]
            telling = batch.distinct(place, rows[:_SAMPLE_ROWS])[0]
            verdict = vocabulary.judge(title, [*batch.head(place, _SAMPLE_ROWS), *telling])
            mapping = f"--column {f'{role}={title.strip()}'!r}"
            # Calls priced as puts would be too far off to leave to a note.
            if verdict is Verdict.POSSIBLE and role != "kind":
                yield (
                    f"column {shown(title)} holds {shown(telling[0])}: if that is the {role}, "
                    f"give {mapping}."
                )
            elif verdict is not Verdict.UNRELATED:
                other = "sign the quantities" if vocabulary is SIDE else f"give {flag(role)}"
                can_be_read = any(vocabulary.value(cell) is not None for cell in telling)
                raise InputError(
                    f"there is no {role} column, but column {shown(title)} looks like one, as it "
                    f"holds {shown(min(telling))}: "
                    + (f"give {mapping}" if can_be_read else f"add a column named {role}")
                    + f", or {other}, or remove that column."
                )


def report_other_products(
    header: Sequence[str],
    places: Collection[int],
    batch: "Batch",
    payoffs: Floats,
    report: Callable[[Sequence[str], Mapping[int, str]], None],
) -> None:
    """A cell may name the product that its row's code among the `payoffs` prices."""
    for place in places:
        if is_label(header[place]) or not batch.matches(place, products.TELLTALE).any():
            continue
        cells, inverse = batch.distinct(place)
        found = products.other_products(header[place], cells)
        named, problems = {cell: products.payoffs_named(cell) for cell in found}, {}
        for row in np.flatnonzero(np.array([cell in found for cell in cells])[inverse]).tolist():
            words = named[cell := cells[inverse[row]]]
            if not any(PAYOFFS[word].code == payoffs[row] for word in words):
                problems[row] = f"column {shown(header[place])} says {shown(cell)}, " + (
                    f"but the row's payoff does not: give it the payoff {words[0]}"
                    if words
                    else "which is not a product that can be priced"
                )
        report((), problems)
