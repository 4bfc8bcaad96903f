"""The barriers that a barrier network is trained for."""

import math

# The range of barrier / strike, and the least size of ln(spot / barrier).
BARRIER_RATIOS, LEAST_CLEARANCE = (0.5, 2.0), math.log(1.01) - 1e-9
