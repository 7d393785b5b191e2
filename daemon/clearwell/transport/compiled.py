"""How kernels are compiled."""

from collections.abc import Callable
from contextlib import suppress
from pickle import UnpicklingError
from typing import Any

from numba import njit
from numba.core.caching import FunctionCache
from numba.core.dispatcher import Dispatcher

# Kernels allocate nothing, so numba's reference counting, which would cost more than their work, is off.
_OPTIONS = {"nogil": True, "error_model": "numpy", "_nrt": False}


class _Cache(FunctionCache):
    """Numba freezes tuning values into the code, and by itself would not notice an edit to their file."""

    def _index_key(self, *arguments: Any) -> tuple:
        return *super()._index_key(*arguments), _frozen_numbers(self._py_func)

    def load_overload(self, *arguments: Any) -> Any:
        """An earlier release's cache may name classes that are gone, and a power cut may tear one."""
        try:
            return super().load_overload(*arguments)
        except (AttributeError, ImportError, EOFError, UnpicklingError):
            self.flush()
            return None


def _frozen_numbers(function: Callable[..., Any]) -> tuple:
    scope = function.__globals__ | getattr(function.__globals__.get("tuning"), "__dict__", {})
    used = [scope.get(name) for name in function.__code__.co_names]
    steps = [_frozen_numbers(each.py_func) for each in used if isinstance(each, Dispatcher)]
    return *(each for each in used if isinstance(each, int | float)), *steps


def kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    compiled = njit(**_OPTIONS)(function)
    with suppress(RuntimeError):  # nowhere to write a cache: compile at each start instead
        compiled._cache = _Cache(function)
    return compiled


def inlined(function: Callable[..., Any]) -> Callable[..., Any]:
    """A step of a kernel. Numba's cache does not notice an edit to the code of one in another file."""
    return njit(forceinline=True, no_cpython_wrapper=True, no_cfunc_wrapper=True, **_OPTIONS)(function)
