"""European prices from the characteristic function."""
