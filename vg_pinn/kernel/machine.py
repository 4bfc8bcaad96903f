"""Compiles a trace with LLVM, or finds it in the cache, and loads the code into this process."""

import ctypes
import functools
import hashlib
import os
import threading
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from vg_pinn.kernel import cache
from vg_pinn.kernel.codegen import module_text
from vg_pinn.kernel.elementary import lowered
from vg_pinn.kernel.graph import Node, fingerprint
from vg_pinn.kernel.schedule import schedule
from vg_pinn.kernel.target import Target, find_target

# A call through this releases the interpreter's lock.
_RUN = ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_void_p, ctypes.c_int64, ctypes.c_int64)
_SIZE_BYTES = 8

_LOCK = threading.RLock()
if hasattr(os, "register_at_fork"):
    # A child forked while another thread compiles would inherit LLVM's locks, held for ever.
    os.register_at_fork(
        before=_LOCK.acquire, after_in_parent=_LOCK.release, after_in_child=_LOCK.release
    )


@dataclass(frozen=True)
class MachineCode:
    """`run` is described in `codegen`, and lives as long as `engine`."""

    run: Callable[[int | bytes, int, int], int]
    scratch_bytes: int
    engine: Any


_LOADED: dict[str, MachineCode] = {}


def machine_code(
    outputs: list[Node], inputs: Sequence[str], shared: Sequence[str], target_name: str
) -> MachineCode:
    def write(target: Target) -> tuple[int, str]:
        plan = schedule(lowered(outputs, target.vector_bits == 512), shared, target.lanes)
        return plan.scratch_bytes, module_text(plan, inputs, shared, target)

    shapes = [(array.shape, array.dtype.str) for array in outputs[0].graph.arrays]
    return cached_code((fingerprint(outputs), inputs, shared, shapes), write, target_name)


def cached_code(
    facts: object, write: Callable[[Target], tuple[int, str]], target_name: str
) -> MachineCode:
    """`write` gives the size of the scratch memory and a module in LLVM IR. It is called only if
    nothing was yet compiled for these `facts`, which must be all that the module depends on."""
    with _LOCK:
        target = find_target(target_name)
        key = hashlib.sha256(repr((facts, target, _compiler_version())).encode()).hexdigest()
        if key not in _LOADED:
            if (content := cache.read(key)) is None:
                content = _compiled(*write(target), target)
                cache.write(key, content)
            _LOADED[key] = _loaded(content, target)
        return _LOADED[key]


@functools.cache
def _compiler_version() -> str:
    import llvmlite

    sources = (path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py")))
    return llvmlite.__version__ + hashlib.sha256(b"".join(sources)).hexdigest()


def _target_machine(target: Target) -> Any:
    import llvmlite.binding as llvm

    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    # The default is the large code model: code and its constants may land gigabytes apart.
    return llvm.Target.from_triple(target.triple).create_target_machine(
        target.cpu, target.features, opt=1, jit=True
    )


def _compiled(scratch_bytes: int, text: str, target: Target) -> bytes:
    """The size of its scratch memory, and then an object file."""
    import llvmlite.binding as llvm

    module = llvm.parse_assembly(text, llvm.create_context())
    with module:
        module.triple = target.triple
        module.verify()
        with _target_machine(target) as machine:
            return scratch_bytes.to_bytes(_SIZE_BYTES) + machine.emit_object(module)


def _loaded(content: bytes, target: Target) -> MachineCode:
    import llvmlite.binding as llvm

    # Raises where the system forbids running new code; calling it would crash instead.
    llvm.check_jit_execution()
    engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), _target_machine(target))
    engine.add_object_file(llvm.ObjectFileRef.from_data(content[_SIZE_BYTES:]))
    engine.finalize_object()
    run = _RUN(engine.get_function_address("run"))
    return MachineCode(run, int.from_bytes(content[:_SIZE_BYTES]), engine)
