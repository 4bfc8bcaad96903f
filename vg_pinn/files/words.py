"""The words that files use for an option's kind, its exercise style and a trade's direction.

No list of column titles is ever complete, so a column is also recognised by these words.
"""

import enum
import functools
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from vg_pinn.contracts.exercise import ALL_EXERCISE_CODES, BERMUDAN
from vg_pinn.tables.cells import MAX_VALUE_CHARACTERS, is_missing
from vg_pinn.tables.headers import words_of

# Under these titles a letter is a name: the ticker A, or desk S.
_NAME_TITLES = re.compile(
    r"ticker|symbol|underl|root|stock|share|asset|name|\bid\b|book|account|portfolio|trade\b|group"
    r"|class|grade|series|currency|ccy|settle|status|source"
)
# And under these so is a word: the American desk, or a Buy rating.
_LABEL_TITLES = re.compile(
    r"desk|region|countr|market|exchange|venue|trader|client|customer|counterpart|issuer|sector"
    r"|rating|recommend|analyst|bucket|tenor|horizon"
)
# These may stand beside a word without changing it, as in "Sell to Open" or "American-style".
_FILLERS = frozenset(
    {"option", "options", "style", "exercise", "vanilla", "plain", "to", "open", "close"}
)


def is_label(title: str) -> bool:
    """Whether the column holds the user's own labels, whatever they spell."""
    return bool(_LABEL_TITLES.search(" ".join(words_of(title))))


class Verdict(enum.Enum):
    """What a column's cells show about a role."""

    UNRELATED = enum.auto()
    # One letter throughout, which may be a name.
    POSSIBLE = enum.auto()
    # Too suggestive to ignore, and not clear enough to read.
    LIKELY = enum.auto()
    CERTAIN = enum.auto()


@dataclass(frozen=True, eq=False)
class Vocabulary:
    """The ways to write one role's values.

    `words` are unmistakable, while `codes` may be names. `titles` is a pattern for titles that
    suggest the role, and `phrase` one for longer cells that contradict the `default` value.
    """

    role: str
    words: Mapping[str, float]
    codes: Mapping[str, float]
    default: float
    titles: str
    phrase: str

    def value(self, cell: str) -> float | None:
        text = cell[:MAX_VALUE_CHARACTERS].strip().lower()
        return self.codes.get(text, self.words.get(self._word(text)))

    def _word(self, text: str) -> str:
        """One cell may speak of several roles, as "Long American Put" does."""
        words = set(re.findall(r"[^\W_]+", text)) - _FILLERS
        own = words & self.words.keys()
        return own.pop() if len(own) == 1 and words <= _ALL_WORDS else ""

    @functools.cached_property
    def telltale(self) -> str:
        """A pattern, for polars too, that finds every cell which contradicts the default."""
        words, codes = (
            "|".join(k for k, value in table.items() if value != self.default and k.isalpha())
            for table in (self.words, self.codes)
        )
        return rf"(?i)(^|[^a-z])({words})($|[^a-z])|^\s*({codes})\s*$"

    def ignores(self, title: str) -> bool:
        return is_label(title) and not re.search(self.titles, " ".join(words_of(title)))

    def judge(self, title: str, cells: Sequence[str]) -> Verdict:
        if self.ignores(title):
            return Verdict.UNRELATED
        title = " ".join(words_of(title))
        cells = [cell[:MAX_VALUE_CHARACTERS].strip().lower() for cell in cells]
        cells = [cell for cell in cells if not is_missing(cell)]
        values = {cell: self.value(cell) for cell in set(cells)}
        is_titled = re.search(self.titles, title)
        spelt = {value for cell, value in values.items() if cell not in self.codes} - {None}
        if 2 * sum(values[cell] is not None for cell in cells) <= len(cells):
            in_prose = any(re.search(self.phrase, cell) for cell in values)
            return Verdict.LIKELY if in_prose or spelt - {self.default} else Verdict.UNRELATED
        if spelt or is_titled:
            return Verdict.CERTAIN
        letters = {value for cell, value in values.items() if cell.isalpha()}
        if _NAME_TITLES.search(title) or None in letters or letters <= {self.default}:
            return Verdict.UNRELATED
        return Verdict.LIKELY if len(letters) > 1 else Verdict.POSSIBLE


def _meanings(*groups: tuple[float, str]) -> dict[str, float]:
    return {word: value for value, words in groups for word in words.split()}


KIND = Vocabulary(
    "kind",
    words=_meanings((1.0, "put puts"), (-1.0, "call calls")),
    codes=_meanings((1.0, "p pe"), (-1.0, "c ce")),
    default=1.0,
    titles=r"^(type|typ|side|flag|pc|p c|c p)$|\b(opt|option|call|put|cp|kind|right)\b",
    phrase=r"\d.*\bcall\b|\bcall\b.*\d",
)
EXERCISE = Vocabulary(
    "exercise",
    words=_meanings(
        (0.0, "european europäisch européenne europea"),
        (1.0, "american amer amerikanisch américaine americana"),
        (ALL_EXERCISE_CODES[BERMUDAN], "bermudan"),
    ),
    codes=_meanings((0.0, "e eu eur euro"), (1.0, "a am us")),
    default=0.0,
    titles=r"style|exer|\b(ex|a e|e a|ae|am eu|eu am|amer|american)\b|^(option )?type$",
    phrase=r"\bamerican[-_ ](style|put|call|option|exercise)|\b(put|call)\W+american\W*$",
)
SIDE = Vocabulary(
    "side",
    words=_meanings(
        (1.0, "buy bought long bot bto purchase purchased buyer kauf achat compra"),
        (-1.0, "sell sold short sld sto stc sale seller write written verkauf vente venta"),
    ),
    codes=_meanings((1.0, "b l btc + 1 +1 1.0"), (-1.0, "s sh ss -1 -1.0")),
    default=1.0,
    titles=r"\b(side|direction|dir|buy|sell|long|b s|bs|l s|ls|sign|action|way)\b",
    phrase=r"^(sell|sold|short|wrote)\b.*\b(put|call)s?\b|^(sell|sold) \d",
)
_ALL_WORDS = {*KIND.words, *EXERCISE.words, *SIDE.words}
KIND_WORDS = {**KIND.words, **KIND.codes}
