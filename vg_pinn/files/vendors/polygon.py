"""Polygon's snapshots of a chain, as JSON."""

from vg_pinn.files.vendors.base import Vendor

VENDOR = Vendor(
    name="Polygon",
    titles={"kind": "contracttype", "spot": "underlyingassetprice"},
    signature="contracttype sharespercontract",
)
