"""TensorFlow and Keras, imported without their start-up messages.

Set TF_CPP_MIN_LOG_LEVEL=0 to see them.
"""

import contextlib
import os
import sys
from collections.abc import Iterator
from pathlib import Path

os.environ.setdefault("TF_CPP_MIN_LOG_LEVEL", "3")
os.environ.setdefault("KERAS_BACKEND", "tensorflow")
# XLA stops at 256-bit vectors unless told; this is ignored where there are no wider ones.
os.environ.setdefault("XLA_FLAGS", "--xla_cpu_prefer_vector_width=512")
_QUIET = os.environ["TF_CPP_MIN_LOG_LEVEL"] == "3"


@contextlib.contextmanager
def _muted_stderr() -> Iterator[None]:
    # The native libraries write to descriptor 2 before they read their log level.
    if not _QUIET or sys.stderr is None:
        yield
        return
    sys.stderr.flush()
    saved = os.dup(2)
    try:
        with Path(os.devnull).open("w") as sink:
            os.dup2(sink.fileno(), 2)
            yield
    finally:
        os.dup2(saved, 2)
        os.close(saved)


with _muted_stderr():
    import keras
    import tensorflow as tf

    tf.config.list_physical_devices()

if _QUIET:
    tf.get_logger().setLevel("ERROR")
if keras.backend.backend() != "tensorflow":
    raise ImportError(
        f"vg-pinn needs Keras on TensorFlow, not {keras.backend.backend()!r}: "
        "set KERAS_BACKEND=tensorflow."
    )

__all__ = ["keras", "tf"]
