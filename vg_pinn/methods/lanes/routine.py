"""`Routine`: a function over arrays, compiled on first use, or else run by NumPy."""

import functools
import hashlib
import inspect
import math
import struct
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from vg_pinn.kernel import target
from vg_pinn.kernel.graph import DOUBLE
from vg_pinn.kernel.machine import MachineCode, cached_code
from vg_pinn.kernel.runner import address_of, unless_broken
from vg_pinn.methods.lanes.eager import Eager
from vg_pinn.methods.lanes.writer import Writer
from vg_pinn.numerics.columns import Floats

BackEnd: TypeAlias = Writer | Eager
_ALIGNMENT = 64


class Routine:
    """`body(back end, **arguments)`, where an argument is an integer or a contiguous array.

    An array from `empty` holds a number for each lane. Other arrays have one axis, and hold
    float64, int64, `dtype` or records of those. Every call must give the same names and types.
    With `along_nodes` there is one lane, and a vector holds `span` successive nodes instead.
    """

    def __init__(
        self, body: Callable[..., None], dtype: str, along_nodes: bool, target_name: str
    ) -> None:
        self._body, self._target = body, target_name
        bits = None if target_name == "numpy" else unless_broken(lambda: _bits(target_name))
        self.is_compiled = bool(bits)
        self.dtype = dtype if bits else DOUBLE
        width = bits // (8 * np.dtype(dtype).itemsize) if bits else 1
        self.lanes, self.span = (1, width) if along_nodes else (width, 1)
        self._code: MachineCode | None = None

    def empty(self, *shape: int, dtype: str | None = None) -> Floats:
        """Of that shape and then the lanes, aligned for the widest vectors."""
        kind = np.dtype(dtype or self.dtype)
        size = math.prod(shape) * self.lanes * kind.itemsize
        memory = np.empty(size + _ALIGNMENT, np.uint8)
        start = -address_of(memory) % _ALIGNMENT
        return memory[start : start + size].view(kind).reshape(*shape, self.lanes)

    def table(self, size: int) -> Floats:
        """Of plain numbers, aligned likewise."""
        return self.empty(size).reshape(-1)[:size]

    def __call__(self, **arguments: Any) -> None:
        if not self.is_compiled:
            flat = {k: a.reshape(-1) if np.ndim(a) else a for k, a in arguments.items()}
            with np.errstate(all="ignore"):
                self._body(Eager(), **flat)
            return
        self._code = code = self._code or self._compiled(arguments)
        entries = []
        for argument in arguments.values():
            if isinstance(argument, np.ndarray):
                # The code trusts what it is told of memory.
                assert argument.flags.c_contiguous
                argument = address_of(argument)
            entries.append(argument)
        code.run(struct.pack(f"{len(entries)}q", *entries), 0, 0)

    def _compiled(self, arguments: dict[str, Any]) -> MachineCode:
        def write(_: target.Target) -> tuple[int, str]:
            return 0, Writer(self.dtype, self.lanes, self.span).module_text(self._body, arguments)

        types = [(k, a.dtype, a.ndim > 1) if np.ndim(a) else k for k, a in arguments.items()]
        folders = Path(__file__).parent, Path(inspect.getfile(self._body)).parent
        sources = [path.read_bytes() for folder in folders for path in sorted(folder.glob("*.py"))]
        version = hashlib.sha256(b"".join(sources)).hexdigest()
        facts = (self._body.__module__, self._body.__qualname__, self.dtype, types, version)
        return cached_code((*facts, self.span), write, self._target)


def routine(body: Callable[..., None], dtype: str = DOUBLE, along_nodes: bool = False) -> Routine:
    """For the processor that the environment now asks for."""
    return _routine(body, dtype, along_nodes, target.chosen_name())


_routine = functools.cache(Routine)


def _bits(target_name: str) -> int:
    import llvmlite.binding as llvm

    llvm.check_jit_execution()
    return target.find_target(target_name).vector_bits
