"""How wrong a network is: measured and estimated errors, bounds, figures."""
