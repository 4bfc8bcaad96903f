"""One underlying to a chain, and one quote to an option."""

import re
from collections.abc import Callable, Mapping, Sequence

import numpy as np

from vg_pinn.errors import InputError
from vg_pinn.files.chains.chain import Chain, known
from vg_pinn.files.columns import Column, ask_for_unit
from vg_pinn.files.listings import AFTERNOON_ROOTS, MORNING_ROOTS, family, underlying_name
from vg_pinn.files.products import other_products
from vg_pinn.tables.cells import is_missing, shown
from vg_pinn.tables.dates import looks_like_date
from vg_pinn.tables.numbers import is_number

_TIME_WORDS = re.compile(
    r"tenor|term|matur|expir|laufzeit|verfall|ttm|tte|dte|tau|yearfrac|\byf\b|horizon|days|time.?to"
)
_NOT_MATURITIES = re.compile(r"trade|last|time ?value|update|quote|determin")
# A spot column that varies by more than this factor is not one underlying's.
_SPOT_SPREAD = 1.25


def choose_underlying(chain: Chain, wanted: str | None) -> None:
    """Contracts of another size or deliverable count as another underlying."""
    q = chain.quotes
    names = [root.lstrip("$^._").removesuffix(".0") for root in q["root"]]
    if len(set(q["size"]) - {""}) > 1:
        names = [f"{name}:{size}".lstrip(":") for name, size in zip(names, q["size"], strict=True)]
    if 0 < np.sum(q["special"] > 0) < len(names):
        names = [
            f"{name}:SPECIAL".lstrip(":") if flag > 0 else name
            for name, flag in zip(names, q["special"], strict=True)
        ]
    q["root"], roots = np.array(names, dtype=object), sorted(set(names))
    # Rows that name no underlying belong to the only one named.
    if wanted is None and len(roots) == 2 and "" in roots and not (q["special"] > 0).any():
        roots.remove("")
    if wanted is not None:
        name = underlying_name(wanted).lstrip("$^._")
        chosen = [root for root in roots if (root or "STANDARD") == name]
        chosen = chosen or [root for root in roots if family(root) == name]
        if not chosen:
            remedy = (
                f"which has {_listed(roots)}: choose one of those"
                if any(roots)
                else "which names none: drop it, or give --column underlying=HEADER"
            )
            raise InputError(f"--underlying {wanted} is not in the chain, {remedy}.")
        chain.keep(np.isin(q["root"], chosen), "other underlying")
        roots = chosen
    families = set(map(family, roots))
    if len(families) > 1:
        raise InputError(
            f"the chain has options on {_listed(roots)}, which differ in their underlying or their "
            "contract: choose one with --underlying."
        )
    chain.root, q = families.pop() or None, chain.quotes
    # A symbol names the series. A column may name just the index, for its weeklies too.
    is_series = np.isfinite(q["symbol_strike"]) | any(root in AFTERNOON_ROOTS for root in roots)
    rows = is_series & np.isnan(q["morning"])
    q["morning"][rows] = [root in MORNING_ROOTS for root in q["root"][rows]]


def drop_other_products(chain: Chain, unused: Mapping[str, Callable[[], Sequence[str]]]) -> None:
    """`unused` gives, by title, the cells of the columns that were not understood."""
    for title, cells in unused.items():
        texts = cells()
        if len(distinct := set(texts)) <= 100 and (others := other_products(title, [*distinct])):
            chain.keep(np.array([text not in others for text in texts]), "other product")


def _listed(roots: Sequence[str]) -> str:
    return ", ".join(root or "STANDARD" for root in roots[:20]) + (
        ", ..." if len(roots) > 20 else ""
    )


def check_one_spot(chain: Chain) -> None:
    spots = known(chain.quotes["spot"])
    if (spots := spots[spots > 0]).size:
        low, high = np.quantile(spots, [0.05, 0.95])
        if high > _SPOT_SPREAD * low:
            raise InputError(
                f"the chain's spot runs from {low:g} to {high:g}, so it has several underlyings: "
                "give --column underlying=HEADER and --underlying, or split the file."
            )


def check_one_quote_each(
    chain: Chain, unused: Mapping[str, Callable[[], Sequence[str]]], has_maturities: bool
) -> None:
    """An option that is quoted at several prices is several options, which some column tells apart.

    `unused` gives, by title, the cells of the columns that were not understood.
    """
    q = chain.quotes
    key = [np.nan_to_num(q[name]) for name in ("strike", "sign", "side", "maturity")]
    order = np.lexsort([q["bid"], *key])
    same = np.all([np.diff(column[order]) == 0 for column in key], axis=0)
    apart = same & (
        q["bid"][order][1:] > q["ask"][order][:-1] * (1.0 if chain.has_spreads else 1.05)
    )
    clashing = apart.sum() > max(2, 0.1 * len(order))
    if has_maturities and not clashing:
        return
    telling = []
    for title, cells in unused.items():
        texts = np.array(cells(), dtype=object)
        values = {text for text in texts if not is_missing(text)}
        if not 1 < len(values) <= len(texts) / 2:
            continue
        splits = clashing and np.mean((texts[order][1:] != texts[order][:-1])[apart]) > 0.95
        named = _TIME_WORDS.search(title.lower().replace("_", " ")) and not _NOT_MATURITIES.search(
            title.lower()
        )
        dated = all(map(looks_like_date, values))
        if not has_maturities and (named or (splits and (dated or all(map(is_number, values))))):
            remedy = (
                f"give --column {'expiry=' + title.strip()[:120]!r}"
                if dated
                else ask_for_unit(Column("maturity", 0, title))
            )
            raise InputError(f"column {shown(title)} seems to hold several maturities: {remedy}.")
        telling += [title] * bool(splits)
    if clashing:
        row = order[1:][apart][0]
        hint = f" Column {shown(telling[0])} tells them apart." if telling else ""
        raise InputError(
            f"{apart.sum():,} options are quoted again at another price, first on line "
            f"{q['line'][row]:.0f}, so the file mixes underlyings, expiries or days.{hint} Give "
            "--column underlying=HEADER with --underlying, or map expiry or quote_date likewise."
        )
