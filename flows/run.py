"""One run: what is fixed at its start, and its hold on the store."""

import json
import logging
import platform
import secrets
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import asdict, dataclass, replace
from datetime import UTC, datetime
from importlib.metadata import version
from typing import Any, Self

from ..ops.models import files
from ..storage import library
from ..storage.errors import LibraryError
from ..storage.recovery import mending
from ..storage.store import runs
from ..storage.store.folder import StoreFolder
from ..tracker.options import Options
from .members import checks
from .request import ALGORITHM_VERSION, Request, fingerprint_of
from .summary import Summary

NEWER_WEIGHTS = (
    "This store uses weights that were trained with another release, and newer ones ship with this "
    "one. `beatquorum train` adapts those to your annotations and takes them if they are better; "
    "`beatquorum train --reset` takes them as they are."
)
_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Run:
    request: Request
    options: Options
    fingerprint: str
    folder: StoreFolder
    run_id: str
    started_at: datetime
    #: The same moment by `time.monotonic`.
    started_s: float
    #: What was wrong with the store at the start.
    notes: tuple[str, ...] = ()

    @classmethod
    def of(cls, request: Request) -> Self:
        """This checks the request, and writes nothing."""
        options, folder, now = request.options(), StoreFolder(request.store), datetime.now(UTC)
        run_id = f"{now:%Y%m%dT%H%M%SZ}-{secrets.token_hex(3)}"
        return cls(request, options, fingerprint_of(options), folder, run_id, now, time.monotonic())

    def elapsed_s(self) -> float:
        return time.monotonic() - self.started_s

    def is_out_of_time(self) -> bool:
        return self.elapsed_s() >= 3600 * (self.request.max_hours or float("inf"))

    def final_state(self, so_far: Summary) -> str:
        return "stopped" if so_far.n_left and self.is_out_of_time() else "finished"

    def empty_summary(self) -> Summary:
        store = str(self.folder.path)
        return Summary(run_id=self.run_id, state="running", store=store, notes=self.notes)


@contextmanager
def started(request: Request) -> Iterator[Run]:
    """Mend the store and hold it for a run. However the run ends, its row in `runs` will say so."""
    run = Run.of(request)
    if not run.folder.exists():
        library.locate(request.libraries)  # A mistyped library must leave no store behind,
        checks.check_loadable(run.options)  # nor a mistyped member.
    StoreFolder.create(request.store)
    # While the music is away, nothing can be computed again. The scan will say so.
    with suppress(LibraryError):
        library.locate(request.libraries)
        with runs.sole_run(run.folder):
            run = replace(run, notes=tuple(mending.mend(run.folder).lines()))
    if _has_news_of_weights(run):
        run = replace(run, notes=(*run.notes, NEWER_WEIGHTS))
    try:
        with runs.recorded(run.folder, _first_row(run)):
            yield run
    except BaseException:
        for note in run.notes:  # There will be no summary to say it.
            _log.warning("%s", note)
        raise


def _weights_versions(options: Options) -> dict[str, str]:
    own = {"own weights": files.digest(options.weights)} if options.weights else {}
    return {"shipped weights": files.shipped_digest(), **own}


def _has_news_of_weights(run: Run) -> bool:
    """Whether newer weights ship than the store's own, and no run has said so yet."""
    if not run.options.weights or not files.is_outdated(run.options.weights):
        return False
    both, earlier = _weights_versions(run.options).items(), runs.read(run.folder).to_pylist()
    ended = (row for row in earlier if row["state"] in ("finished", "stopped"))
    return not any(both <= json.loads(row["versions"] or "{}").items() for row in ended)


def _first_row(run: Run) -> dict[str, Any]:
    settings = asdict(run.request) | {"recipe": run.fingerprint}
    settings |= {name: getattr(run.options, name) for name in ("select", "grid")}
    settings["members"] = [*run.options.members, *run.options.own_names]
    versions = {name: version(name) for name in ("beatquorum", "torch", "numba", "av", "prefect")}
    versions |= {"python": platform.python_version(), "algorithm": str(ALGORITHM_VERSION)}
    versions |= _weights_versions(run.options)
    versions |= {f"member {own.name}": own.version for own in run.options.own_members}
    return asdict(run.empty_summary()) | {
        "started_at": run.started_at,
        "libraries": runs.library_names(run.request.libraries),
        "settings": json.dumps(settings, default=str),
        "versions": json.dumps(versions),
    }
