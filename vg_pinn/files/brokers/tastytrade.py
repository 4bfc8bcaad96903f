"""tastytrade's Positions tab. Its options have the OCC's symbols."""

from vg_pinn.files.brokers.base import Broker

BROKER = Broker(
    name="tastytrade",
    signature="symbol type quantity expdate strikeprice callput",
    titles={"type": "type", "price": "underlyinglastprice"},
)
