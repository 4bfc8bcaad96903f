"""A network of your own: the gated layers of the deep Galerkin method, on the paper's problem.

    python examples/deep_galerkin.py

Each layer updates a state S from the inputs x, as an LSTM's cell does:

    Z, G, R = act(U x + W S),    H = act(U x + W (S R)),    S = (1 - G) H + Z S

Each of the four has its own U and W. Source: Sirignano and Spiliopoulos, "DGM: a deep learning
algorithm for solving partial differential equations" (2018).
"""

import keras
import keras_tuner

import vg_pinn


def gated_network(inputs, layers=2, width=24):
    x = keras.Input((inputs,))

    def gate(state):
        return keras.layers.Dense(width, "tanh")(keras.layers.Concatenate()([x, state]))

    state = keras.layers.Dense(width, "silu")(x)
    for _ in range(layers):
        z, g, r = gate(state), gate(state), gate(state)
        state = (1 - g) * gate(state * r) + z * state
    return keras.Model(x, keras.layers.Dense(1, kernel_initializer="zeros")(state))


class GatedSearch(keras_tuner.HyperModel):
    """For any tuner whose objective is `keras_tuner.Objective("rmse", "min")`."""

    def __init__(self, problem):
        super().__init__()
        self.problem = problem

    def build(self, hp):
        layers, width = hp.Int("layers", 1, 3), hp.Choice("width", [8, 16, 24])
        return self.problem.solver(gated_network(len(self.problem.inputs), layers, width))

    def fit(self, hp, solver, **arguments):
        self.problem.fit(solver, **arguments)
        return self.problem.errors(solver, "validation")


if __name__ == "__main__":
    keras.utils.set_random_seed(0)
    problem = vg_pinn.Problem(model="vg", steps=2000)
    solver = problem.solver(gated_network(len(problem.inputs)))
    problem.fit(solver, callbacks=[keras.callbacks.TerminateOnNaN()])
    print(problem.errors(solver))
