"""The pricing equation: quadrature rules for its jump integral, its residual, its conditions."""
