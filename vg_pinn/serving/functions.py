"""Writing a TensorFlow function's definition directly, an operation at a time.

TensorFlow's own Python calls take about a millisecond for each operation that they add and save.
"""

import hashlib
from collections.abc import Sequence
from typing import Any

import numpy as np

from vg_pinn.numerics.ops import Array
from vg_pinn.numerics.tensorflow_import import tf


class FunctionWriter:
    """A FunctionDef that is being written. A tensor is known by its name."""

    def __init__(self) -> None:
        self._graph = tf.compat.v1.GraphDef()
        self.definition = self._graph.library.function.add()
        self._constants: dict[tuple[Any, ...], str] = {}

    def add(self, op: str, *inputs: str, result: str = "output", **attributes: Any) -> str:
        """An attribute is a type's name, a flag, a count or a tensor."""
        name = f"n{len(self.definition.node_def)}"
        node = self.definition.node_def.add(name=name, op=op, input=inputs)
        for key, value in attributes.items():
            match value:
                case str():
                    node.attr[key].type = tf.as_dtype(value).as_datatype_enum
                case bool():
                    node.attr[key].b = value
                case int():
                    node.attr[key].i = value
                case _:
                    node.attr[key].tensor.CopyFrom(tf.make_tensor_proto(value))
        return f"{name}:{result}:0"

    def constant(self, value: Any, dtype: str = "int32") -> str:
        array = np.asarray(value, dtype)
        key = array.shape, dtype, array.tobytes()
        if key not in self._constants:
            self._constants[key] = self.add("Const", dtype=dtype, value=array)
        return self._constants[key]

    def argument(self) -> str:
        arguments = self.definition.signature.input_arg
        return arguments.add(name=f"in{len(arguments)}", type=tf.float64.as_datatype_enum).name

    def give(self, tensor: str, dtype: str) -> None:
        results = self.definition.signature.output_arg
        result = results.add(name=f"out{len(results)}", type=tf.as_dtype(dtype).as_datatype_enum)
        self.definition.ret[result.name] = tensor

    def call(self, inputs: Sequence[Array]) -> list[Array]:
        """In the graph that is being built. The function is named by its content, so signatures
        share those that they have in common."""
        # The graph optimizer takes most of a server's warm-up. This way it sees the function once.
        self.definition.attr["_noinline"].b, config = True, tf.compat.v1.ConfigProto()
        config.graph_options.rewrite_options.disable_meta_optimizer = True
        signature = self.definition.signature
        content = self.definition.SerializeToString(deterministic=True)
        signature.name = f"formula_{hashlib.sha256(content).hexdigest()[:16]}"
        tf.graph_util.import_graph_def(self._graph)
        return tf.raw_ops.PartitionedCall(
            args=inputs,
            Tout=[tf.as_dtype(result.type) for result in signature.output_arg],
            f=tf.compat.v1.NameAttrList(name=signature.name),
            config_proto=config.SerializeToString(),
        )
