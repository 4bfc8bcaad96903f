"""Runs a SavedModel in TensorFlow's C++ loader, as TF Serving does, through ctypes alone.

Usage: python serving_session.py TENSORFLOW_FOLDER SAVED_MODEL < calls.json
Each call maps "feeds" from tensor names to lists, and "fetches" from keys to tensor names.
"""

import ctypes as c
import json
import sys

DOUBLE, INT32, STRING = 2, 3, 7
POINTER, SIZE = c.c_void_p, c.c_size_t
STRING_BYTES = 24


class Output(c.Structure):
    _fields_ = [("operation", POINTER), ("index", c.c_int)]


framework = c.CDLL(f"{sys.argv[1]}/libtensorflow_framework.so.2", c.RTLD_GLOBAL)
library = c.CDLL(f"{sys.argv[1]}/libtensorflow_cc.so.2", c.RTLD_GLOBAL)


def call(name, *arguments, returns=POINTER):
    function = getattr(library, name)
    function.restype = returns
    result = function(*arguments)
    return POINTER(result) if returns is POINTER else result


def check():
    if call("TF_GetCode", status, returns=c.c_int):
        sys.exit(call("TF_Message", status, returns=c.c_char_p).decode())


def outputs(names):
    pairs = [name.split(":") for name in names]
    found = [(call("TF_GraphOperationByName", graph, op.encode()), int(i)) for op, i in pairs]
    assert all(operation for operation, _ in found), names
    return (Output * len(found))(*found)


def tensor(values):
    kind, size = (STRING, STRING_BYTES) if isinstance(values[0], str) else (DOUBLE, 8)
    shape = (c.c_int64 * 1)(len(values))
    made = call("TF_AllocateTensor", kind, shape, 1, SIZE(size * len(values)))
    data = call("TF_TensorData", made).value
    for i, value in enumerate(values):
        if kind == DOUBLE:
            c.c_double.from_address(data + 8 * i).value = value
        else:
            slot, text = POINTER(data + size * i), value.encode()
            call("TF_StringInit", slot, returns=None)
            call("TF_StringCopy", slot, text, SIZE(len(text)), returns=None)
    return made


def values(made):
    kind = {DOUBLE: c.c_double, INT32: c.c_int32}[call("TF_TensorType", made, returns=c.c_int)]
    assert call("TF_NumDims", made, returns=c.c_int) == 1
    count = call("TF_Dim", made, 0, returns=c.c_int64)
    return list((kind * count).from_address(call("TF_TensorData", made).value))


def run(feeds, fetches):
    inputs = (POINTER * len(feeds))(*map(tensor, feeds.values()))
    results = (POINTER * len(fetches))()
    fed = outputs(feeds), inputs, len(feeds)
    fetched = outputs(fetches.values()), results, len(fetches)
    call("TF_SessionRun", session, None, *fed, *fetched, None, 0, None, status, returns=None)
    check()
    return {key: values(POINTER(result)) for key, result in zip(fetches, results, strict=True)}


call("_ZN10tensorflow21DisableXlaCompilationEv", returns=None)
status, graph, tags = call("TF_NewStatus"), call("TF_NewGraph"), (c.c_char_p * 1)(b"serve")
options, folder = call("TF_NewSessionOptions"), sys.argv[2].encode()
session = call("TF_LoadSessionFromSavedModel", options, None, folder, tags, 1, graph, None, status)
check()
print(json.dumps([run(**request) for request in json.load(sys.stdin)], allow_nan=False))
