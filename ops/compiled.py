"""How the CPU's loops over frames are compiled."""

from collections.abc import Callable
from typing import TypeVar, cast

import numba

_Function = TypeVar("_Function", bound=Callable[..., object])


def vectorised(function: _Function) -> _Function:
    """As a tracker's kernel, but free to reorder sums, as vector instructions need."""
    settings = {
        "nogil": True,
        "error_model": "numpy",
        "fastmath": {"contract", "reassoc", "nnan", "ninf", "nsz"},
    }
    try:
        return cast(_Function, numba.njit(cache=True, **settings)(function))
    except RuntimeError:  # There is no folder to keep the machine code in.
        return cast(_Function, numba.njit(**settings)(function))
