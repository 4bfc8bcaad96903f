"""Stepping back through time on a grid in ln(spot)."""
