"""Runs a SavedModel in TensorFlow's C++ loader, as TF Serving does, through ctypes alone.

Usage: python saved_model_session.py TENSORFLOW_FOLDER SAVED_MODEL

It prints a line of JSON when the model has loaded, and another for each line that it reads. That
maps "feeds" from tensor names to lists, of which "words" names those of strings, and "fetches" from
keys to tensor names. The lists are repeated "copies" times, and the last copy's outputs come back.
"""

import array
import ctypes as c
import json
import re
import sys
import time
from pathlib import Path
from typing import Any

DOUBLE, INT32, STRING = 2, 3, 7
POINTER, SIZE = c.c_void_p, c.c_size_t
STRING_BYTES = 24


class Output(c.Structure):
    _fields_ = [("operation", POINTER), ("index", c.c_int)]


class Session:
    def __init__(self, tensorflow: str, folder: str) -> None:
        c.CDLL(f"{tensorflow}/libtensorflow_framework.so.2", c.RTLD_GLOBAL)
        self.library = c.CDLL(f"{tensorflow}/libtensorflow_cc.so.2", c.RTLD_GLOBAL)
        self.call("_ZN10tensorflow21DisableXlaCompilationEv", returns=None)
        self.status, self.graph = self.call("TF_NewStatus"), self.call("TF_NewGraph")
        options, tags = self.call("TF_NewSessionOptions"), (c.c_char_p * 1)(b"serve")
        arguments = options, None, folder.encode(), tags, 1, self.graph, None
        self.session, self.loading = self.timed("TF_LoadSessionFromSavedModel", *arguments)

    def call(self, name: str, *arguments: Any, returns: Any = POINTER) -> Any:
        function = getattr(self.library, name)
        function.restype = returns
        result = function(*arguments)
        return POINTER(result) if returns is POINTER else result

    def timed(self, name: str, *arguments: Any) -> tuple[Any, dict[str, Any]]:
        """The result; and the time, the process's peak memory and any error."""
        started, processor = time.perf_counter(), time.process_time()
        result = self.call(name, *arguments, self.status)
        return result, {
            "seconds": time.perf_counter() - started,
            "processor_seconds": time.process_time() - processor,
            "peak_kilobytes": int(
                re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[0]
            ),
            "error": self.call("TF_Message", self.status, returns=c.c_char_p).decode(),
        }

    def outputs(self, names: Any) -> Any:
        found = [
            (self.call("TF_GraphOperationByName", self.graph, operation.encode()), int(index))
            for operation, index in (name.split(":") for name in names)
        ]
        assert all(operation for operation, _ in found), names
        return (Output * len(found))(*(Output(*pair) for pair in found))

    def word(self, text: str) -> bytes:
        """As TensorFlow holds it in a tensor. The longest words would need memory of their own."""
        slot, encoded = c.create_string_buffer(STRING_BYTES), text.encode()
        assert len(encoded) < STRING_BYTES - 1, text
        self.call("TF_StringInit", slot, returns=None)
        self.call("TF_StringCopy", slot, encoded, SIZE(len(encoded)), returns=None)
        return slot.raw

    def tensor(self, values: list[Any], are_words: bool, copies: int) -> Any:
        if are_words:
            words = {text: self.word(text) for text in set(values)}
            content = b"".join(map(words.__getitem__, values))
        else:
            content = array.array("d", values).tobytes()
        shape, size = (c.c_int64 * 1)(len(values) * copies), len(content)
        kind = STRING if are_words else DOUBLE
        made = self.call("TF_AllocateTensor", kind, shape, 1, SIZE(size * copies))
        start = self.call("TF_TensorData", made).value
        for copy in range(copies if size else 0):
            c.memmove(start + size * copy, content, size)
        return made

    def values(self, made: Any, copies: int) -> list[float]:
        code = self.call("TF_TensorType", made, returns=c.c_int)
        assert self.call("TF_NumDims", made, returns=c.c_int) == 1
        count = self.call("TF_Dim", made, 0, returns=c.c_int64)
        kind: Any = {DOUBLE: c.c_double, INT32: c.c_int32}[code] * count
        start = self.call("TF_TensorData", made).value or 0
        return kind.from_address(start)[count - count // copies :]

    def run(
        self, feeds: dict[str, Any], words: list[str], fetches: dict[str, str], copies: int
    ) -> dict[str, Any]:
        tensors = [self.tensor(column, name in words, copies) for name, column in feeds.items()]
        results = (POINTER * len(fetches))()
        fed = self.outputs(feeds), (POINTER * len(feeds))(*tensors), len(feeds)
        fetched = self.outputs(fetches.values()), results, len(fetches)
        _, reply = self.timed("TF_SessionRun", self.session, None, *fed, *fetched, None, 0, None)
        made = {k: POINTER(result) for k, result in zip(fetches, results, strict=True) if result}
        reply["outputs"] = {key: self.values(tensor, copies) for key, tensor in made.items()}
        for tensor in (*tensors, *made.values()):
            self.call("TF_DeleteTensor", tensor, returns=None)
        return reply


if __name__ == "__main__":
    session = Session(*sys.argv[1:])
    print(json.dumps(session.loading), flush=True)
    for line in sys.stdin:
        print(json.dumps(session.run(**json.loads(line)), allow_nan=False), flush=True)
