"""How a process gets its memory from the system, and gives it back."""

import ctypes
import os
import platform
from pathlib import Path

HUGE_PAGES = Path("/sys/kernel/mm/transparent_hugepage")
IS_GLIBC = platform.libc_ver()[0] == "glibc"
# glibc's options: blocks under the first size come from the heap, which may keep the second free.
_MALLOC = {"MALLOC_MMAP_THRESHOLD_": (-3, 2**25), "MALLOC_TRIM_THRESHOLD_": (-1, 2**27)}


def reuse_memory() -> None:
    """Call before torch is imported. Fresh pages can cost more than the arithmetic on them."""
    if HUGE_PAGES.exists():  # NumPy asks for them by itself
        os.environ.setdefault("THP_MEM_ALLOC_ENABLE", "1")
    for variable, (option, size) in _MALLOC.items():
        if variable not in os.environ and IS_GLIBC:
            os.environ[variable] = str(size)  # for a worker that is spawned
            ctypes.CDLL(None).mallopt(option, size)


def release_memory() -> None:
    """By itself, glibc gives back only what is free at the end of a heap."""
    if IS_GLIBC:
        ctypes.CDLL(None).malloc_trim(0)
