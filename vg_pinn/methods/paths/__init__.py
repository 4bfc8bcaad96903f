"""Deterministic methods for contracts that depend on the spot on several dates."""
