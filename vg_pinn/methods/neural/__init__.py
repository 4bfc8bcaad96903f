"""Pricing with trained networks, and the error bounds that say where they may be used."""
