"""The reference for a user's payoff: a portfolio of cash, stock and options that pays the same."""
