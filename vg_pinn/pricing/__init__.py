"""Pricing with a trained network: in Python, and as a SavedModel."""
