"""The array namespace that formulas are written in, and its back ends."""
