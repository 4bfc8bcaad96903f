"""How brokers export positions: one file each, with a `BROKER`. A new one is found by itself."""

import functools

from vg_pinn.files.brokers.base import Broker
from vg_pinn.files.vendors import descriptions


@functools.cache
def all_brokers() -> tuple[Broker, ...]:
    return descriptions(__name__, "BROKER")
