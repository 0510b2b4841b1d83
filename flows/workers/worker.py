"""A worker process: takes batches on standard input, and reports on standard output.

Decoders can crash or hang on a bad file. In a process of its own, that costs the file alone.
"""

import errno
import gc
import logging
import queue
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from functools import lru_cache
from typing import TYPE_CHECKING

from ...storage.audio.reading import open_regular
from ...storage.audio.tags import id3v2_size
from ...storage.errors import (
    AudioError,
    BeatquorumError,
    DeniedError,
    InstallError,
    UnavailableError,
)
from ...storage.identifying import Identifier, of_performance
from .. import processes
from ..deaths import means_no_memory
from ..errors import MembersError
from ..processes import Report
from . import known
from .protocol import Batch, Fault, Outcome

if TYPE_CHECKING:
    from ..devices.client import Client


def main() -> None:
    batches: queue.SimpleQueue[tuple[str, Batch]] = queue.SimpleQueue()
    report = processes.join_parent(batches.put)
    _forward_logs(report)
    while True:
        _, batch = batches.get()
        KINDS[batch.kind](batch, report)
        # PyAV's objects form cycles, and each file leaves 1 MB in too few to start the collector.
        gc.collect(0)


def _forward_logs(report: Report) -> None:
    class Forward(logging.Handler):
        def emit(self, record: logging.LogRecord) -> None:
            report("log", (record.levelno, record.getMessage()))

    logger = logging.getLogger("beatquorum")
    logger.addHandler(Forward())
    logger.setLevel(logging.INFO)


def _prepare(batch: Batch, report: Report) -> None:
    """Load all the code, so that no file is blamed for a slow start."""
    import torch

    from .. import pipeline

    torch.set_num_threads(1)
    pipeline.warm_up(batch.options)
    report("finished")


def _find_devices(batch: Batch, report: Report) -> None:
    """For the run's own process, which has no torch to ask."""
    from ..devices import group

    try:
        report("finished", group.find(batch.device))
    except BeatquorumError as error:
        report("refused", str(error))


def _report_failure(
    report: Report, path: str, error: Exception, tags: Mapping[str, str | float | None]
) -> None:
    if _is_lack_of_memory(error):
        report("starved", path)
        return
    root = _root_of(error)
    cause = str(root) if isinstance(root, AudioError) else f"{type(root).__name__}: {root}"
    fault: Fault
    if isinstance(error, MembersError):
        fault, text = "program", f"{error} That is a fault of beatquorum, not of the file."
    elif isinstance(error, InstallError):  # One rare codec that is missing need not end a run.
        fault, text, cause = "program", str(error), str(error)
    elif isinstance(error, UnavailableError):
        fault, text = "permission" if isinstance(error, DeniedError) else "access", str(error)
    elif isinstance(error, AudioError):
        fault, text = "file", str(error)
    else:
        fault, text = "program", f"beatquorum failed on it ({cause}), by no fault of the file."
    codec = None if isinstance(error, UnavailableError) else _codec_of(path)
    report("outcome", Outcome(path, tags, error=text, fault=fault, cause=cause, codec=codec))


def _is_lack_of_memory(error: Exception) -> bool:
    root = _root_of(error)
    if isinstance(error, MemoryError):
        return True
    if isinstance(error, AudioError) and not isinstance(error, UnavailableError | MembersError):
        return False  # A damaged header may make FFmpeg ask for more than any machine has.
    if isinstance(root, OSError) and root.errno:  # Its text has the file's name, which may be any.
        return root.errno == errno.ENOMEM
    return isinstance(root, MemoryError) or means_no_memory(str(root))


def _root_of(error: BaseException) -> BaseException:
    while error.__cause__:
        error = error.__cause__
    return error


def _codec_of(path: str) -> str | None:
    with suppress(Exception), open_regular(path) as file:  # It has just failed, and may again.
        file.seek(id3v2_size(file.read(10)) or 0)
        return known.codec_by_content(file.read(known.HEAD_BYTES))
    return None


def _identifier(batch: Batch) -> Identifier:
    return Identifier(first_release=batch.first_release, fingerprint=batch.fingerprint)


def _identify(batch: Batch, report: Report) -> None:
    for path in batch.paths:
        report("working", path)
        try:
            report("outcome", Outcome(path, *_identifier(batch).read(path)))
        except Exception as error:
            _report_failure(report, path, error, {})
    report("finished")


@lru_cache(maxsize=1)
def _client(addresses: tuple[str, ...]) -> "Client | None":
    """Kept from batch to batch, with its shared memory."""
    from ..devices.client import Client

    return Client(lambda _: addresses) if addresses else None


@lru_cache(maxsize=1)
def _begin_run(scope: str) -> None:
    """Once for each run, since a cluster's workers stay: users' members start afresh."""
    from ..members import asking

    asking.dismiss_all()


def _analyze(batch: Batch, report: Report) -> None:
    from .. import pipeline

    _begin_run(batch.scope)
    identifiers = {path: _identifier(batch) for path in batch.paths}
    sources = (
        pipeline.Source(path, external=batch.external.get(path, {}), blocks_of=own.blocks)
        for path, own in identifiers.items()
    )
    results = pipeline.analyze_each(
        sources, batch.options, _client(batch.addresses), lambda own: report("working", own.path)
    )
    for path, (source, result) in zip(batch.paths, results, strict=True):
        if isinstance(result, MembersError) and not batch.options.members:
            errors = dict(result.errors)
            failure = Outcome(path, source.tags, error=str(result), fault="program")
            report("outcome", replace(failure, member_errors=errors))
        elif isinstance(result, Exception):
            _report_failure(report, path, result, source.tags)
        elif any(means_no_memory(result.errors.get(name, "")) for name in batch.options.members):
            report("starved", path)  # Without that member, the result would be a worse one.
        else:
            identity = identifiers[path].identity or of_performance(source.performance)
            analysis = replace(result, activations=None)  # Most of its size, and never stored.
            outcome = Outcome(path, source.tags, identity, analysis, member_errors=result.errors)
            report("outcome", outcome)
    report("finished")


KINDS = {
    "prepare": _prepare,
    "find_devices": _find_devices,
    "identify": _identify,
    "analyze": _analyze,
}

if __name__ == "__main__":
    main()
