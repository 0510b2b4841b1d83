"""The stages of a run, as plain functions that need no Prefect. `flow.py` has their order."""

import time
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import asdict, replace
from datetime import UTC, datetime
from functools import lru_cache, partial
from typing import Any

from ..storage import library
from ..storage.audio.identity import Identity
from ..storage.errors import LibraryError
from ..storage.library import Stamp
from ..storage.store import doubtful, file_index, fingerprinting, member_beats, runs, unattached
from ..storage.store.writer import Change
from ..tracker.options import OptionError
from . import delivery, failures
from .failures import Failure
from .members import checks
from .planning.plan import Identities, Plan, make_plan
from .planning.survey import Survey, compare
from .run import Run
from .summary import Progress, Summary, count
from .workers import dispatch
from .workers.cluster import Cluster
from .workers.local import LocalWorkers
from .workers.protocol import Batch, Outcome, Workers

#: Results are committed this often, unless that would take more than `COMMIT_SHARE` of the time.
COMMIT_EVERY_S = 2.0
COMMIT_SHARE = 0.04
MAX_UNCOMMITTED = 1000
#: This many files in a row that can't be reached mean that the drive has gone.
MAX_UNREACHABLE = 200


def workers_for(run: Run) -> Workers:
    return Cluster(run.request.cluster, run.options) if run.request.cluster else LocalWorkers(run)


def scan(run: Run, workers: Workers | None = None) -> Survey:
    """Compare the libraries' files with the store's rows, and start the workers if any differ."""
    started, roots = time.monotonic(), library.locate(run.request.libraries)
    scans = [library.scan(root, exclude=run.request.exclude) for root in roots]
    index = file_index.read(run.folder)
    if run.request.retry_failed:
        index = file_index.with_failed_members_due(index, run.folder)
    survey = compare(scans, index, run)
    survey = replace(survey, elapsed_s=time.monotonic() - started)
    if workers and survey.reads_files:
        _check_members(run)
        workers.start(survey.n_to_analyze)
    return survey


def _check_members(run: Run) -> None:
    """Only on a night with files to read, since a member may take seconds to import."""
    checks.check_loadable(run.options)
    taken = member_beats.names(run.folder) if run.options.own_members else ()
    for name in run.options.own_names:
        if name in taken:
            raise OptionError(
                f"The store has beat files of a member {name!r} already; give your function "
                f"another name, or take them out with `beatquorum annotations remove {name}`."
            )


def identify(run: Run, survey: Survey, workers: Workers, progress: Progress) -> Identities:
    """Read the tags and audio hashes of files that may have been moved or re-tagged."""
    files, is_old = {p: survey.files[p] for p in survey.to_identify}, survey.index.has_old_hashes
    outcomes = _read(run, files, workers, partial(progress, "Checking"), first_release=is_old)
    return {outcome.path: outcome for outcome in outcomes}


def _read(
    run: Run, files: Mapping[str, Stamp], workers: Workers, progress: Any, **wanted: Any
) -> Iterator[Outcome]:
    if files:
        progress(n_done := 0, len(files))
        to_do = dispatch.in_batches("identify", list(files), files, run, workers)
        to_do = (replace(batch, **wanted) for batch in to_do)
        for outcomes in dispatch.on_threads(workers.process, to_do, workers):
            yield from outcomes
            progress(n_done := n_done + len(outcomes), len(files))


def plan(run: Run, survey: Survey, identities: Identities) -> Plan:
    """Decide which tracks are kept, moved or removed, and which files are analysed."""
    return make_plan(survey, identities, run)


def recognise(run: Run, plan: Plan, workers: Workers, progress: Progress) -> Plan:
    """Fingerprint annotated tracks that need it, and their likely other encodings in the store."""

    def read(files: Mapping[str, Stamp]) -> Iterator[tuple[str, Identity | None]]:
        if not workers.size():
            workers.start(0)
        shown = partial(progress, "Fingerprinting")
        outcomes = _read(run, files, workers, shown, first_release=True, fingerprint=True)
        return ((one.path, one.identity) for one in outcomes if not one.tells_nothing)

    return replace(plan, fingerprinted=fingerprinting.catch_up(run.folder, plan.survey.files, read))


def batches(run: Run, plan: Plan, workers: Workers) -> Iterator[Batch]:
    """The plan's jobs, with the stored beats of outside members unless the audio was replaced."""
    beats_in = lru_cache(maxsize=1)(partial(member_beats.read, run.folder))
    is_old = plan.survey.index.has_old_hashes
    is_wanted = bool(plan.jobs) and fingerprinting.are_wanted(run.folder)
    for batch in dispatch.in_batches("analyze", list(plan.jobs), plan.survey.files, run, workers):
        external = {
            job.path: beats_in(job.place.part).get(job.place.track_id, {})
            for job in (plan.jobs[path] for path in batch.paths)
            if job.reason != "changed"
        }
        is_new = is_wanted and any(plan.jobs[path].reason != "stale" for path in batch.paths)
        yield replace(batch, external=external, first_release=is_old, fingerprint=is_new)


def analyse(batch: Batch, workers: Workers) -> list[Outcome]:
    """Have one worker decode and track a batch. `pipeline.py` is what it does with each file."""
    return workers.process(batch)


def changes_when_due(
    run: Run, plan: Plan, finished: Iterable[list[Outcome]], progress: Progress
) -> Iterator[list[Change]]:
    """Gather outcomes as changes to the store, and yield them whenever a commit is due."""
    pending: list[Change] = []
    n_done, n_unreachable, due = 0, 0, 0.0
    if plan.jobs:
        progress("Analysing", 0, len(plan.jobs))
    try:
        for outcomes in finished:
            for outcome in outcomes:
                pending.append(_change(run, plan, outcome))
                n_unreachable = n_unreachable + 1 if outcome.fault == "access" else 0
                if n_unreachable >= MAX_UNREACHABLE:
                    raise LibraryError(
                        f"{count(n_unreachable, 'file')} in a row could not be reached; check that "
                        "the library's drive is still mounted, on every machine that works on it."
                    )
            progress("Analysing", n_done := n_done + len(outcomes), len(plan.jobs))
            if pending and (time.monotonic() >= due or len(pending) >= MAX_UNCOMMITTED):
                changes, pending, started = pending, [], time.monotonic()
                yield changes
                took_s = time.monotonic() - started
                due = time.monotonic() + max(COMMIT_EVERY_S, took_s / COMMIT_SHARE)
    finally:
        # Also after Ctrl-C or a cluster's failure, which goes on its way once these are saved.
        if pending:
            yield pending


def _change(run: Run, plan: Plan, outcome: Outcome) -> Change:
    job = plan.jobs[outcome.path]
    columns = {
        **plan.survey.file_columns(outcome.path),
        **outcome.tags,
        "error": None,
        "renewal_error": None,
        "recipe": run.fingerprint,
        "run_id": run.run_id,
        "analyzed_at": datetime.now(UTC),
    }
    if job.reason == "stale":
        outcome = failures.unless_poorer(outcome, run.folder, job.place)
    if outcome.analysis is None:
        failure = failures.of_analysis(outcome, job.place, job.reason, columns)
        return replace(failure, member_errors=outcome.member_errors)
    return Change(*job.place, columns, True, outcome.analysis, outcome.identity)


def commit(run: Run, changes: Sequence[Change], so_far: Summary) -> Summary:
    """Write the changes and the run's new counts in one step, and return those counts."""
    analyses = [change.analysis for change in changes if change.analysis]
    failed = [change for change in changes if isinstance(change, Failure)]
    statuses = Counter(analysis.status for analysis in analyses)
    n_tried = len(analyses) + len(failed)
    summary = replace(
        so_far,
        n_analyzed=so_far.n_analyzed + n_tried,
        n_left=so_far.n_left - n_tried,
        n_failed=so_far.n_failed + len(failed),
        n_not_renewed=so_far.n_not_renewed + sum(one.is_not_renewed for one in failed),
        n_no_beat=so_far.n_no_beat + statuses["no_beat"],
        n_hard=so_far.n_hard + sum(analysis.difficulty == "hard" for analysis in analyses),
        audio_s=so_far.audio_s + sum(analysis.duration_s for analysis in analyses),
        n_unfitted=so_far.n_unfitted + sum(one.confidence_fitted is False for one in analyses),
        member_failures=failures.with_members(so_far.member_failures, changes),
        notes=failures.with_names(so_far.notes, failed),
    )
    if changes or summary.n_left:
        effective = [change for change in changes if change.columns != {}]
        runs.record(run.folder, asdict(summary), effective)
    return summary


def deliver(run: Run, survey: Survey, so_far: Summary, progress: Progress) -> Summary:
    """Bring the exports and tags of the settings up to date. A failure is only reported."""
    return delivery.deliver(run, survey.files, so_far, progress)


def summarise(run: Run, plan: Plan, workers: Workers, so_far: Summary) -> Summary:
    """Say how the run ended, in its row and to the caller."""
    ids = {change.track_id for change in plan.changes} | set(plan.fingerprinted)
    ids |= {job.place.track_id for job in plan.jobs.values()}
    summary = replace(
        so_far,
        state=run.final_state(so_far),
        notes=(*so_far.notes, *workers.notes(), *unattached.notes(run.folder, run.started_at, ids)),
        n_doubtful=doubtful.count(run.folder),
        elapsed_s=run.elapsed_s(),
    )
    runs.record(run.folder, asdict(summary) | {"finished_at": datetime.now(UTC)})
    return summary
