"""The files of cash dividends and of interest rates.

One bad cell refuses such a file, as it would misprice every row of a book.
"""

from vg_pinn.files.listings import underlying_name
from vg_pinn.files.schedules.dividends import check_size, read_dividends
from vg_pinn.files.schedules.rates import read_rates
from vg_pinn.files.schedules.schedule import Schedule

__all__ = ["Schedule", "check_size", "read_dividends", "read_rates", "underlying_name"]
