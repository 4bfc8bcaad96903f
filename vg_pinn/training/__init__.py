"""Training a network on its pricing equation, without labels: nothing here imports a pricer.

`solver` is the Keras model, and `recipes` chooses its parts: a network from `layers`, a sampler, a
quadrature rule, conditions and an optimizer. `loop` runs it, with checkpoints.
"""
