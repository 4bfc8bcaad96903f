"""Keras Tuner, imported after TensorFlow has been started quietly."""

import importlib

importlib.import_module("vg_pinn.numerics.tensorflow_import")

import keras_tuner  # noqa: E402
from keras_tuner.src import protos  # noqa: E402
from keras_tuner.src.distribute import oracle_chief  # noqa: E402

__all__ = ["keras_tuner", "oracle_chief", "protos"]
