"""The partial integro-differential equation (PIDE) that a network is trained to solve.

`equation` is its residual, and `conditions` its initial and boundary conditions. `quadrature` and
`panels` turn its jump integral into nodes and weights, and `integral` sums over them. `variance` is
the residual under stochastic volatility. See docs/method/networks.md.
"""
