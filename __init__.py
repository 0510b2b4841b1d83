"""Beats for a whole music library, by a committee of trackers that says how far to trust them.

The names in `__all__` are the public API. Each is imported on first use, so that importing the
package costs nothing and reading a store needs neither torch nor Prefect.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from .storage import cpp_library

if TYPE_CHECKING:
    from .app.api.analysis import analyze
    from .app.api.doctor import Diagnosis, doctor
    from .app.api.library import export, open_store, run
    from .app.api.live import LiveBeat, LiveTracker
    from .app.api.moving import forget, relocate
    from .app.api.recovery import backup, repair, restore
    from .app.api.rhythm import Tempo, onsets, pattern, tempo
    from .app.api.sonification import accompany, click
    from .app.api.tagging import tag
    from .app.reporting.page import report
    from .app.research.annotating import (
        AnnotationSummary,
        add_annotations,
        attach_annotations,
        remove_annotations,
    )
    from .app.research.evaluating import evaluate
    from .app.research.sampling import sample
    from .app.research.scoring import score
    from .app.research.studying import study
    from .app.research.training import Training, train
    from .flows.failures import TooManyFailedError
    from .flows.summary import Summary
    from .ops.activations import Activations, PeriodOpinion
    from .storage.errors import (
        AudioError,
        BeatquorumError,
        DamageError,
        InstallError,
        LibraryError,
        StoreError,
    )
    from .storage.exports.export import ExportSummary
    from .storage.recovery.records import BackupSummary, Recovery
    from .storage.store.reader import Store
    from .storage.tagging.summary import TagSummary
    from .tracker.grid import Section
    from .tracker.pattern import Pattern
    from .tracker.records import Analysis, Pair, Segment
    from .tracker.validation import OptionError

cpp_library.load_that_of_conda()  # Before anything imports pyarrow.

__all__ = [
    "Activations",
    "Analysis",
    "AnnotationSummary",
    "AudioError",
    "BackupSummary",
    "BeatquorumError",
    "DamageError",
    "Diagnosis",
    "ExportSummary",
    "InstallError",
    "LibraryError",
    "LiveBeat",
    "LiveTracker",
    "OptionError",
    "Pair",
    "Pattern",
    "PeriodOpinion",
    "Recovery",
    "Section",
    "Segment",
    "Store",
    "StoreError",
    "Summary",
    "TagSummary",
    "Tempo",
    "TooManyFailedError",
    "Training",
    "accompany",
    "add_annotations",
    "analyze",
    "attach_annotations",
    "backup",
    "click",
    "doctor",
    "evaluate",
    "export",
    "forget",
    "onsets",
    "open_store",
    "pattern",
    "relocate",
    "remove_annotations",
    "repair",
    "report",
    "restore",
    "run",
    "sample",
    "score",
    "study",
    "tag",
    "tempo",
    "train",
]

_HOMES = {
    "app.api.analysis": ("analyze",),
    "app.api.doctor": ("Diagnosis", "doctor"),
    "app.api.library": ("export", "open_store", "run"),
    "app.api.moving": ("forget", "relocate"),
    "app.api.recovery": ("backup", "repair", "restore"),
    "app.api.rhythm": ("Tempo", "onsets", "pattern", "tempo"),
    "app.api.sonification": ("accompany", "click"),
    "app.api.tagging": ("tag",),
    "app.api.live": ("LiveBeat", "LiveTracker"),
    "app.reporting.page": ("report",),
    "app.research.annotating": (
        "AnnotationSummary",
        "add_annotations",
        "attach_annotations",
        "remove_annotations",
    ),
    "app.research.evaluating": ("evaluate",),
    "app.research.sampling": ("sample",),
    "app.research.scoring": ("score",),
    "app.research.studying": ("study",),
    "app.research.training": ("Training", "train"),
    "flows.failures": ("TooManyFailedError",),
    "flows.summary": ("Summary",),
    "ops.activations": ("Activations", "PeriodOpinion"),
    "storage.errors": (
        "AudioError",
        "BeatquorumError",
        "DamageError",
        "InstallError",
        "LibraryError",
        "StoreError",
    ),
    "storage.recovery.records": ("BackupSummary", "Recovery"),
    "storage.exports.export": ("ExportSummary",),
    "storage.store.reader": ("Store",),
    "storage.tagging.summary": ("TagSummary",),
    "tracker.validation": ("OptionError",),
    "tracker.grid": ("Section",),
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
