"""The Options Clearing Corporation's symbols, which most American sources use."""

from vg_pinn.files.vendors.base import Vendor

VENDOR = Vendor(
    name="OCC symbols",
    # SPXW220110C01200000. A root may end in a digit, as an adjusted one does.
    symbols=(
        r"(?:O:|\.)?(?P<root>[A-Z][A-Z0-9.]{0,5}?) *(?P<year>\d\d)(?P<month>\d\d)(?P<day>\d\d)"
        r"(?P<kind>[CP])(?P<thousandths>\d{8})",
    ),
    is_american_listing=True,
)
