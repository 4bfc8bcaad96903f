"""Constants from Fu and Hirsa, "An unsupervised deep learning approach in solving
partial integro-differential equations", section 5."""

STRIKE = 200.0
TRAINING_SPOTS = (STRIKE / 40, 2 * STRIKE)
TEST_SPOTS = (STRIKE / 2, 2 * STRIKE)
BOUNDARY_SPOTS = (1.0, 10_000.0)
MARKET_RANGES = {"maturity": (0.0, 3.0), "rate": (0.0, 0.1), "dividend": (0.0, 0.1)}
EPOCHS = 30
TEST_POINTS = 10_000

# Its best network: 5 x 500, after 150,000 steps.
BEST_RMSE = 0.113
BEST_MAX_ERROR = 0.976

# The case drawn in its figures of prices and Greeks.
FIGURE_CASE = {"rate": 0.05, "dividend": 0.02, "sigma": 0.4, "nu": 0.4, "theta": -0.4}
