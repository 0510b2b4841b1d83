"""Beats for a whole music library, by a committee of trackers that says how far to trust them.

The names in `__all__` are the public API. Each is imported on first use, so that importing the
package costs nothing and reading a store needs neither torch nor Prefect.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from beatquorum.api import analyze, export, open_store, run
    from beatquorum.flows.summary import Summary
    from beatquorum.inspection import Tempo, onsets, tempo
    from beatquorum.storage.errors import AudioError, BeatquorumError, LibraryError, StoreError
    from beatquorum.storage.exports.export import ExportSummary
    from beatquorum.storage.reader import Store
    from beatquorum.tracker.choices import OptionError
    from beatquorum.tracker.records import Analysis, Pair, Segment

__all__ = [
    "Analysis",
    "AudioError",
    "BeatquorumError",
    "ExportSummary",
    "LibraryError",
    "OptionError",
    "Pair",
    "Segment",
    "Store",
    "StoreError",
    "Summary",
    "Tempo",
    "analyze",
    "export",
    "onsets",
    "open_store",
    "run",
    "tempo",
]

_HOMES = {
    "api": ("analyze", "export", "open_store", "run"),
    "inspection": ("Tempo", "onsets", "tempo"),
    "flows.summary": ("Summary",),
    "storage.errors": ("AudioError", "BeatquorumError", "LibraryError", "StoreError"),
    "storage.exports.export": ("ExportSummary",),
    "storage.reader": ("Store",),
    "tracker.choices": ("OptionError",),
    "tracker.records": ("Analysis", "Pair", "Segment"),
}


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return import_module("importlib.metadata").version(__name__)
    for module, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"{__name__}.{module}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
