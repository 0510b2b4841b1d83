"""What a file's failure does to its track, and when failures fail the run.

A result is given up only once its file is known to hold other audio, or none. And only what is
wrong with a file itself is held against it: after any other fault, the next run tries again.
"""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import pyarrow.compute as pc

from ..storage.errors import BeatquorumError
from ..storage.paths import printable
from ..storage.store.file_index import UNREAD, Place, StoredFile
from ..storage.store.folder import StoreFolder
from ..storage.store.writer import Change
from .summary import MemberFailures, Summary, count
from .workers.protocol import Outcome

#: A run's summary names so many of the failures that leave no `failed` row.
MAX_NAMED = 10
_NOT_RENEWED, _PUT_OFF = "Not renewed:", "Put off until the next run:"


class TooManyFailedError(BeatquorumError):
    """More of a run's files failed than `max_failed` allows. What was done is saved, and `summary`
    says what that is."""

    summary: Summary


@dataclass(frozen=True, kw_only=True)
class Failure(Change):
    """The change that a failure makes, which may be none."""

    path: str
    error: str
    #: Whether the track keeps an earlier result.
    is_not_renewed: bool = False
    member_errors: Mapping[str, str] = field(default_factory=dict)

    def sentence(self) -> str:
        if self.has_result:
            return f"{self.path}: {self.error}"
        return f"{_NOT_RENEWED if self.is_not_renewed else _PUT_OFF} {self.path}: {self.error}"


def unless_poorer(outcome: Outcome, folder: StoreFolder, place: Place) -> Outcome:
    """A failure in its place, if it lacks a member that the track's stored result has."""
    if not (outcome.analysis and outcome.analysis.errors):
        return outcome
    has_voted = (pc.field("track_id") == place.track_id) & pc.field("error").is_null()
    columns = ["track_id", "member", "error"]
    stored = folder.read("candidates", part=place.part, columns=columns, where=has_voted)
    for member in stored["member"].to_pylist():
        if cause := outcome.analysis.errors.get(member):
            error = (
                f"The member {member} failed on it ({cause.rstrip('.')}), by no fault of the file."
            )
            return Outcome(
                outcome.path, error=error, fault="program", member_errors=outcome.member_errors
            )
    return outcome


def of_analysis(outcome: Outcome, place: Place, reason: str, columns: dict[str, Any]) -> Failure:
    """`reason` is that of the file's `Job`, and `columns` are what a `failed` row would have."""
    path, error = printable(outcome.path), printable(outcome.error or "")
    if reason == "stale":
        marked = {"renewal_error": error}
        return Failure(*place, marked, path=path, error=error, is_not_renewed=True)
    if outcome.fault == "machine":
        return Failure(*place, path=path, error=error)
    if outcome.fault != "file":
        columns = columns | {"ctime_ns": None}  # The next run then sees a change.
    return Failure(*place, columns | {"error": error}, has_result=True, path=path, error=error)


def of_identification(outcome: Outcome, row: StoredFile) -> Failure:
    """The row goes on differing from its file, so the next run looks again."""
    path, error = printable(outcome.path), printable(outcome.error or "")
    has_result = row.status != "failed"
    marked = {"renewal_error": UNREAD + error} if has_result and row.fingerprint else {}
    return Failure(*row.place, marked, path=path, error=error, is_not_renewed=has_result)


def with_names(notes: tuple[str, ...], failed: Iterable[Failure]) -> tuple[str, ...]:
    """A summary's notes, with the first few failures that leave no `failed` row."""
    room = MAX_NAMED - sum(note.startswith((_NOT_RENEWED, _PUT_OFF)) for note in notes)
    unlisted = [one for one in failed if not one.has_result][:room]
    return (*notes, *(one.sentence() for one in unlisted))


def with_members(
    so_far: tuple[MemberFailures, ...], changes: Iterable[Change]
) -> tuple[MemberFailures, ...]:
    """A summary's counts of the tracks that each member failed on, with those changes."""
    counts = {one.member: one for one in so_far}
    for member, error in _member_errors(changes):
        before = counts.get(member, MemberFailures(member, 0, printable(error)))
        counts[member] = before._replace(n_tracks=before.n_tracks + 1)
    return tuple(sorted(counts.values()))


def _member_errors(changes: Iterable[Change]) -> Iterator[tuple[str, str]]:
    for change in changes:
        if isinstance(change, Failure):
            yield from change.member_errors.items()
        elif change.analysis:
            yield from change.analysis.errors.items()


def check_share(summary: Summary, max_failed: float | None) -> None:
    """Raise if too many of the files that the run tried have failed."""
    if max_failed is None or not summary.n_failed:
        return
    if summary.n_failed / summary.n_analyzed > max_failed:
        error = TooManyFailedError(
            f"This run tried {count(summary.n_analyzed, 'file')}, and {summary.n_failed:,} failed. "
            f"That is more than the {100 * max_failed:g}% of --max-failed; what was done is saved, "
            "and `beatquorum status` has the causes."
        )
        error.summary = summary
        raise error
