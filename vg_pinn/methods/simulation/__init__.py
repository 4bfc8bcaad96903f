"""Paths of the spot under any model. Nothing in training may import this package.

increments   exact draws of a Lévy increment, directly or from `quantiles`
variance     a step of Heston's variance, and of the diffusion that it drives
walk         the moves between dates, from those two and a source of random numbers
schedule     curves and cash dividends, which turn moves into spots
sampling     `Pricer.simulate`'s paths, in blocks that have a seed each
quasi_random draws from scrambled Sobol points, for `method`, which prices with them
"""
