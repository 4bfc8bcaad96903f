"""Settings for the whole process, which a command may make and a library should not."""

import ctypes
import gc
import os
import platform

# From glibc's malloc.h.
_M_TRIM_THRESHOLD, _M_TOP_PAD, _M_MMAP_THRESHOLD = -1, -2, -3


def tune_for_tensorflow() -> None:
    """Call it before TensorFlow is imported."""
    # One thread an operation: training runs its slices side by side instead, which is faster.
    os.environ.setdefault("TF_NUM_INTRAOP_THREADS", "1")
    # A full collection walks all of TensorFlow's objects, and tracing would trigger many.
    gc.set_threshold(200_000)
    if platform.libc_ver()[0] == "glibc":
        # Keep freed buffers. Returning them to the kernel after each slice doubles a step's time.
        mallopt = ctypes.CDLL(None).mallopt
        mallopt(_M_MMAP_THRESHOLD, 32 << 20)
        mallopt(_M_TRIM_THRESHOLD, 256 << 20)
        mallopt(_M_TOP_PAD, 64 << 20)
