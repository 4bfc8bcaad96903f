"""Finite differences in the spot and the variance, for barriers that are watched continuously."""
