"""The one way in which kernels are compiled."""

import re
import sys
from collections.abc import Callable
from functools import cache
from hashlib import sha256
from importlib.util import resolve_name
from typing import Any

import numba


def kernel(function: Callable[..., Any], **options: Any) -> Callable[..., Any]:
    """Compile `function` on first use, without the GIL, and cache it on disk where possible."""
    options |= {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
    # numba watches a kernel's own file alone, though it compiles in what others define. The name
    # of its cache file therefore holds a digest of all those sources.
    function.__qualname__ += f"_{_digest(function.__module__)[:12]}"
    try:
        return numba.njit(cache=True, **options)(function)
    except RuntimeError:  # Neither the install nor the user's cache folder can be written.
        return numba.njit(**options)(function)


def summing_kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile a kernel that may add in any order, and so on vector registers."""
    return kernel(function, fastmath={"reassoc"})


@cache
def _digest(name: str) -> str:
    """Hash a module's source, and that of every module of ours that it imports, however deep."""
    modules, digest = [name], sha256()
    for module in map(sys.modules.__getitem__, modules):  # The list grows as imports are found.
        digest.update(source := module.__loader__.get_data(module.__file__))  # type: ignore
        for path in re.findall(rb"^from ((?:skpolicy)?\.\S+) import", source, re.MULTILINE):
            found = resolve_name(path.decode(), module.__package__)
            if found not in modules:
                modules.append(found)
    return digest.hexdigest()
