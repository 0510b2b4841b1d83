"""Beats for a whole music library, by a committee of trackers that says how far to trust them.

The names in `__all__` are the public API. Each is imported on first use, so that importing the
package costs nothing and reading a store needs neither torch nor Prefect.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from beatquorum.api import analyze, export, open_store, run
    from beatquorum.flows.summary import Summary
    from beatquorum.inspection import Tempo, onsets, pattern, tempo
    from beatquorum.reporting.page import report
    from beatquorum.research.annotating import (
        AnnotationSummary,
        add_annotations,
        remove_annotations,
    )
    from beatquorum.research.evaluating import evaluate
    from beatquorum.research.sampling import sample
    from beatquorum.research.scoring import score
    from beatquorum.research.studying import study
    from beatquorum.research.training import Training, train
    from beatquorum.sounding import accompany, click
    from beatquorum.storage.errors import AudioError, BeatquorumError, LibraryError, StoreError
    from beatquorum.storage.exports.export import ExportSummary
    from beatquorum.storage.reader import Store
    from beatquorum.streaming import LiveBeat, LiveTracker
    from beatquorum.tracker.choices import OptionError
    from beatquorum.tracker.pattern import Pattern
    from beatquorum.tracker.records import Analysis, Pair, Segment

__all__ = [
    "Analysis",
    "AnnotationSummary",
    "AudioError",
    "BeatquorumError",
    "ExportSummary",
    "LibraryError",
    "LiveBeat",
    "LiveTracker",
    "OptionError",
    "Pair",
    "Pattern",
    "Segment",
    "Store",
    "StoreError",
    "Summary",
    "Tempo",
    "Training",
    "accompany",
    "add_annotations",
    "analyze",
    "click",
    "evaluate",
    "export",
    "onsets",
    "open_store",
    "pattern",
    "remove_annotations",
    "report",
    "run",
    "sample",
    "score",
    "study",
    "tempo",
    "train",
]

_HOMES = {
    "api": ("analyze", "export", "open_store", "run"),
    "inspection": ("Tempo", "onsets", "pattern", "tempo"),
    "sounding": ("accompany", "click"),
    "streaming": ("LiveBeat", "LiveTracker"),
    "reporting.page": ("report",),
    "research.annotating": ("AnnotationSummary", "add_annotations", "remove_annotations"),
    "research.evaluating": ("evaluate",),
    "research.sampling": ("sample",),
    "research.scoring": ("score",),
    "research.studying": ("study",),
    "research.training": ("Training", "train"),
    "flows.summary": ("Summary",),
    "storage.errors": ("AudioError", "BeatquorumError", "LibraryError", "StoreError"),
    "storage.exports.export": ("ExportSummary",),
    "storage.reader": ("Store",),
    "tracker.choices": ("OptionError",),
    "tracker.pattern": ("Pattern",),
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
