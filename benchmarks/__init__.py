"""Measurements of speed and accuracy, for the figures in the docs."""
