"""Fitting a model's parameters to an option chain."""
