"""`calibrate --underlying all`."""

import argparse
import json
from collections.abc import Mapping
from typing import Any

from vg_pinn.calibration.many import calibrate_each
from vg_pinn.cli.shell import FAILED, note, show
from vg_pinn.errors import InputError
from vg_pinn.tables.tabulate import format_table


def run(options: argparse.Namespace, keywords: Mapping[str, Any]) -> int:
    """`keywords` are the arguments of `calibrate`."""
    if not options.out:
        raise InputError("--underlying all makes a fit for each name: give --out FOLDER.")
    fits, failed, rows = {}, {}, []
    shared = {name: value for name, value in keywords.items() if name != "chain"}
    for own in calibrate_each(options.chain, options.out, options.overwrite, shared):
        errors = [own.error] * (not own.fit)
        for kind, messages in (("note", own.notes), ("warning", own.warnings), ("error", errors)):
            for message in messages:
                note(f"{kind}: {own.name}: {message}")
        cells = ["failed", "", "", ""]
        if fit := own.fit:
            fits[own.name] = fit
            cells = [fit["model"], f"{fit['spot']:g}", f"{fit['quotes_used']:,}"]
            cells.append(f"{fit['iv_rmse']:.2f}")
        else:
            failed[own.name] = own.error
        titles = ("underlying", "model", "spot", "quotes", "error (points)")
        rows.append(dict(zip(titles, [own.name, *cells], strict=True)))
    content = {"fits": fits, "failed": failed}
    show(json.dumps(content, indent=2) if options.json else format_table(rows))
    note(f"Fitted {len(fits):,} of {len(rows):,} names.")
    if fits:
        note(f"Price with them: vg-pinn price --params {options.out} ...")
    return FAILED if failed else 0
