"""The processor that code is compiled for."""

import functools
import os
from dataclasses import dataclass

from vg_pinn.errors import InputError, suggest

TARGET_VARIABLE = "VG_PINN_TARGET"
# LLVM's names for the levels of x86 that can be asked for, and a feature that each needs.
_X86_LEVELS = {"avx512": ("x86-64-v4", "avx512dq"), "avx2": ("x86-64-v3", "avx2")}
CHOICES = ("host", *_X86_LEVELS, "generic", "numpy")


@dataclass(frozen=True)
class Target:
    triple: str
    cpu: str
    features: str
    vector_bits: int
    registers: int

    @property
    def lanes(self) -> int:
        """Rows in a tile. Two vectors of float32 hide each other's latency."""
        return 2 * self.vector_bits // 32

    @property
    def is_x86(self) -> bool:
        return self.triple.startswith("x86_64")


def chosen_name() -> str:
    name = os.environ.get(TARGET_VARIABLE, "").strip().lower() or "host"
    if name not in CHOICES:
        raise InputError(f"{TARGET_VARIABLE} is {name!r}: {suggest(name, CHOICES)}")
    return name


@functools.cache
def find_target(name: str) -> Target:
    import llvmlite.binding as llvm

    triple, features = llvm.get_process_triple(), llvm.get_host_cpu_features()
    x86 = triple.startswith("x86_64")
    if name == "generic":
        return Target(triple, "x86-64" if x86 else "generic", "", 128, 16 if x86 else 32)
    if name == "host":
        cpu, flags = llvm.get_host_cpu_name(), features.flatten()
        name = next((k for k, (_, needed) in _X86_LEVELS.items() if features.get(needed)), "")
    else:
        (cpu, needed), flags = _X86_LEVELS[name], ""
        if not features.get(needed):
            raise InputError(f"{TARGET_VARIABLE} is {name!r}, which this CPU lacks: unset it.")
    bits = {"avx512": 512, "avx2": 256}.get(name, 128)
    return Target(triple, cpu, flags, bits, 16 if x86 and bits < 512 else 32)
