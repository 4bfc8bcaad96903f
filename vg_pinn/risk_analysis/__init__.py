"""A book's value, Greeks, and profit under scenarios."""
