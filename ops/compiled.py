"""How inner loops are compiled: on first use, once for all processes, and without the GIL.

Every user waits for this once, so kernels keep to what compiles quickly: plain loops over single
values. An expression on whole arrays, an assignment to a slice, or a call such as `max()`,
`argmax()` or `searchsorted()` of an array each costs as much as a small kernel.
`python -m bench.compiling` shows where the time goes.
"""

import gc
import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any, TypeVar, cast

import numba
from numba import types
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import CPUDispatcher

from .kernel_cache import KernelCache

_Function = TypeVar("_Function", bound=Callable[..., object])
_OPTIONS = {"nopython": True, "nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
#: `compiler` reaches deep into numba, so other releases compile in their own, slower way.
_TESTED_NUMBA = (0, 68)
_log = logging.getLogger(__name__)


def kernel(function: _Function) -> _Function:
    """Compile a function that Python calls, and keep its machine code on disk."""
    return cast(_Function, _Kernel(function, _OPTIONS))


def inner(function: _Function) -> _Function:
    """For a function that only kernels call, and that makes no array or list. It needs no entry
    from Python and counts no references, which is half the work of compiling a short one."""
    return cast(_Function, _Inner(function, _OPTIONS | {"no_cpython_wrapper": True, "_nrt": False}))


def _compiler() -> type:
    if numba.version_info.short != _TESTED_NUMBA:
        return cast(type, numba.core.compiler.Compiler)
    from .compiler import Compiler

    return Compiler


class _Compiled(CPUDispatcher):  # type: ignore[misc]
    def __init__(self, function: Callable[..., object], options: dict[str, Any]) -> None:
        super().__init__(function, targetoptions=dict(options), pipeline_class=_compiler())

    def get_call_template(self, args: Any, kws: Any) -> Any:
        """A constant among the arguments is no reason to compile the function once more."""
        return super().get_call_template(tuple(map(types.unliteral, args)), kws)


class _Inner(_Compiled):
    def __call__(self, *arguments: object) -> None:
        raise TypeError(f"Python can't call {self.__name__}; mark it @kernel, not @inner.")


class _Kernel(_Compiled):
    def __init__(self, function: Callable[..., object], options: dict[str, Any]) -> None:
        super().__init__(function, options)
        self._cache = KernelCache(function, options)

    def compile(self, signature: Any) -> Any:
        with global_compiler_lock, _without_collector():
            if self._cache.has(signature):
                return super().compile(signature)
            _announce()
            with self._cache.turn():
                return super().compile(signature)


@contextmanager
def _without_collector() -> Iterator[None]:
    """Searching the compiler's objects for cycles would be a tenth of its time."""
    was_on = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_on:
            gc.enable()


@cache
def _announce() -> None:
    _log.info("Compiling for this machine. It takes up to a minute, and is kept for good.")
