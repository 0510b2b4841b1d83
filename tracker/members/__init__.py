"""The trackers. Each module has `track(features, options)` and a frozen dataclass `Constants`."""

from collections.abc import Iterable
from importlib import import_module
from typing import Any, Protocol, cast

import numpy as np
from numpy.typing import NDArray

from ...ops.features import Features
from ..options import Options

#: Every member by name, and whether it sits on the default committee. Its module has the same
#: name, with `_` for `-`. Where members agree equally with the rest, the earlier one is selected.
REGISTRY = {
    "beatroot": True,
    "ellis": True,
    "davies": True,
    "degara": True,
    "klapuri": True,
    "ibt": True,
    "neural": True,
    "davies-causal": False,
    "ibt-causal": False,
    "metronome": False,
}
#: These hear a track whole and as it is. Finding its rests, or its tempo, would look ahead.
UNAIDED = ("davies-causal", "ibt-causal", "metronome")
#: An optional extra, which runs as users' own members do.
BEAT_THIS = "beat-this"
DEFAULT_COMMITTEE = tuple(name for name, by_default in REGISTRY.items() if by_default)


class Member(Protocol):
    """What a member's module provides."""

    Constants: type[Any]

    def track(self, features: Features, options: Options) -> NDArray[np.float64]: ...


def is_fitted_committee(names: Iterable[str]) -> bool:
    """Whether the confidence was fitted on it: it was on the default, with and without `neural`."""
    return set(names) | {"neural"} == set(DEFAULT_COMMITTEE)


def load(name: str) -> Member:
    """The member's module. It is imported on first use, as that brings in numba."""
    return cast(Member, import_module(f"{__name__}.{name.replace('-', '_')}"))
