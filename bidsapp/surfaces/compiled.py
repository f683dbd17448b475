"""Loops over meshes, compiled by numba once for each installation and kind of CPU.

Numba's own cache cannot be read where it cannot be written, as in a container, and does not notice
a change to a function that a loop calls from another file.
"""

import hashlib
import os
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from llvmlite.binding import get_host_cpu_name
from numba.core import caching
from platformdirs import user_cache_path

Function = TypeVar("Function", bound=Callable[..., Any])
PACKAGE = Path(__file__).parent
_jit = numba.njit(nogil=True, error_model="numpy", fastmath={"contract"})


@cache
def cache_folder() -> Path:
    """In the package if it is there already or can be made, and otherwise in the user's cache."""
    source = hashlib.sha256(b"".join(path.read_bytes() for path in sorted(PACKAGE.glob("*.py"))))
    cpu = vars(numba.config)["CPU_NAME"] or get_host_cpu_name()
    name = f"numba-{numba.__version__}-{cpu}-{source.hexdigest()[:12]}"
    own = PACKAGE / "__pycache__" / name
    return own if own.is_dir() or os.access(PACKAGE, os.W_OK) else user_cache_path("anatseg") / name


class _Locator(caching.InTreeCacheLocator):
    def get_cache_path(self) -> str:
        return str(cache_folder())

    def get_source_stamp(self) -> str:
        return cache_folder().name

    @classmethod
    def from_function(cls, py_func: Any, py_file: str) -> "_Locator":
        return cls(py_func, py_file)


class _Files(caching.CompileResultCacheImpl):
    _locator_classes = [_Locator]  # noqa: RUF012


class _Cache(caching.FunctionCache):
    _impl_class = _Files

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        with suppress(OSError):
            return super().load_overload(sig, target_context)

    def save_overload(self, sig: Any, data: Any) -> None:
        with suppress(OSError):  # with nowhere to write, every run compiles
            super().save_overload(sig, data)


def compiled(function: Function) -> Function:
    """A loop that Python calls. It frees the interpreter, so two hemispheres run at once."""
    loop: Any = _jit(function)
    loop._cache = _Cache(function)
    return cast(Function, loop)


def inner(function: Function) -> Function:
    """A function that only the loops call."""
    return cast(Function, numba.njit(error_model="numpy", forceinline=True)(function))
