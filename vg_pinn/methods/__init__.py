"""Ways to price. Each says which contracts, models and markets it can take."""
