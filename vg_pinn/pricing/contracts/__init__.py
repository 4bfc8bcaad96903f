"""The kinds of contract, one to a file. Each says how a network and a reference pricer value it."""

from vg_pinn.pricing.contracts.barrier import Barrier
from vg_pinn.pricing.contracts.base import Contract
from vg_pinn.pricing.contracts.bermudan import Bermudan
from vg_pinn.pricing.contracts.digital import Digital
from vg_pinn.pricing.contracts.vanilla import European, Vanilla

# A row belongs to the first that claims it, and otherwise is a vanilla.
EXOTICS = (Barrier, Digital, Bermudan)

__all__ = ["EXOTICS", "Contract", "European", "Vanilla"]
