"""The partial integro-differential equation (PIDE) that a network is trained to solve.

`equation` is its residual, and `conditions` its initial and boundary conditions. `quadrature` and
`panels` turn its jump integral into nodes and weights, and `integral` sums over them. `variance`
and `variance_boundary` are the residual under stochastic volatility, and `normal_jumps` is its
integral. See docs/method/networks.md.
"""
