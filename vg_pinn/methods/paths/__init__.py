"""Asians, forward starts and variance swaps, which depend on the spot on several dates.

intervals    a model's law between those dates
groups       the rows that share that law, and the base of the methods below
transform    geometric Asians and forward starts, from the moves' joint characteristic function
average      arithmetic Asians under a Lévy model, from the law that `recursion` builds
moments      variance swaps

`simulation.method` takes the rest.
"""
