"""How sequential inner loops are compiled."""

import logging
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.core import event

_Function = TypeVar("_Function", bound=Callable[..., object])
_log = logging.getLogger(__name__)


def kernel(function: _Function) -> _Function:
    """Compile on first use, keep the machine code on disk, and run without the GIL.

    numba keeps it beside the source or, where that is read-only, in the user's cache folder.
    """
    settings = {"nogil": True, "error_model": "numpy"}
    try:
        return cast(_Function, numba.njit(cache=True, **settings)(function))
    except RuntimeError:  # Neither folder can be written to.
        return cast(_Function, numba.njit(**settings)(function))


class _Announcer(event.Listener):  # type: ignore[misc]
    """Explains the wait, once, when the first of our kernels is not found on disk."""

    announced = False

    def on_start(self, compilation: Any) -> None:
        module = compilation.data["dispatcher"].py_func.__module__ or ""
        if module.startswith("beatquorum.") and not self.announced:
            self.announced = True
            _log.info("Compiling for this machine. It takes up to a minute, and is kept for good.")

    def on_end(self, compilation: Any) -> None:
        pass


event.register("numba:compile", _Announcer())
