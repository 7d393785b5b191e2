"""How kernels are compiled."""

from collections.abc import Callable
from typing import Any

from numba import njit

# Kernels allocate nothing, so numba's reference counting, which would cost more than their work, is off.
_OPTIONS = {"nogil": True, "error_model": "numpy", "_nrt": False}


def kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    try:
        return njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:  # nowhere to write a cache: compile at each start instead
        return njit(**_OPTIONS)(function)


def inlined(function: Callable[..., Any]) -> Callable[..., Any]:
    """A step of a kernel. Numba's cache does not notice an edit to one that lives in another file."""
    return njit(forceinline=True, no_cpython_wrapper=True, no_cfunc_wrapper=True, **_OPTIONS)(function)
