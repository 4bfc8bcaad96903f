"""Reading an option chain, however its vendor lays it out."""
