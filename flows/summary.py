"""What a run did, and how far it has got."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

#: Called with what is being done, how many files are through, and how many there are.
Progress = Callable[[str, int, int], None]
UNFITTED = "The confidence was not fitted for this committee, so take it as a rough guide."


def no_progress(stage: str, done: int, total: int) -> None:
    pass


class MemberFailures(NamedTuple):
    """On how many of a run's tracks a member gave no beats."""

    member: str
    n_tracks: int
    first_error: str

    def sentence(self) -> str:
        return (
            f"The member {self.member} failed on {count(self.n_tracks, 'track')} "
            f"({self.first_error.rstrip('.')}); --retry-failed asks it again."
        )


@dataclass(frozen=True, kw_only=True)
class Summary:
    """The counts are of files. In a dry run they say what would happen."""

    #: None for a dry run.
    run_id: str | None
    #: `finished`, `stopped` (by `max_hours`) or `dry_run`.
    state: str
    store: str
    #: Music files found in the libraries.
    n_files: int = 0
    #: Analysed by this run. The next three are among them.
    n_analyzed: int = 0
    n_failed: int = 0
    n_no_beat: int = 0
    n_hard: int = 0
    #: Left as they were. The next is among them: files that failed before and have not changed.
    n_unchanged: int = 0
    n_still_failed: int = 0
    #: Found at a new path, or changed in their tags alone. Their results were kept.
    n_moved: int = 0
    n_retagged: int = 0
    n_removed: int = 0
    #: Left for the next run.
    n_left: int = 0
    #: The length of the audio that was analysed, and the time that the whole run took.
    audio_s: float = 0.0
    elapsed_s: float = 0.0
    #: What the user should know, such as an unreadable folder or a GPU that was given up.
    notes: tuple[str, ...] = ()
    #: A dry run's plan: (action, path) for each file that is not left as it is.
    actions: tuple[tuple[str, str], ...] = ()
    #: The store's tracks that have a `doubt`, whichever run analysed them.
    n_doubtful: int = 0
    #: What the deliveries did, in sentences, and how many of them failed.
    deliveries: tuple[str, ...] = ()
    n_failed_deliveries: int = 0
    #: Among `n_failed`: tracks that keep their earlier result, and are tried again.
    n_not_renewed: int = 0
    #: (member, number of tracks, first error) for each member that failed on some.
    member_failures: tuple[MemberFailures, ...] = ()
    #: Analysed by a committee on which the confidence was not fitted.
    n_unfitted: int = 0

    def lines(self) -> list[str]:
        """The summary in a few sentences."""
        is_dry = self.state == "dry_run"
        if is_dry:
            lines = [f"A run would analyse {count(self.n_analyzed, 'track')}."]
        elif self.n_analyzed:
            done = self.n_analyzed - self.n_failed
            lines = [
                f"Analysed {count(self.n_analyzed, 'track')} in {duration(self.elapsed_s)}: "
                f"{done:,} done ({self.n_hard:,} hard, {self.n_no_beat:,} with no beat), "
                f"{self.n_failed:,} failed.",
                f"That is {duration(self.audio_s)} of audio, at "
                f"{self.audio_s / max(self.elapsed_s, 1e-3):,.0f} times real time.",
            ]
            if self.n_not_renewed:
                lines.append(
                    f"Of those that failed, {self.n_not_renewed:,} kept an earlier result that "
                    "was not renewed; the next run tries again."
                )
        else:
            lines = ["No track was analysed." if self.n_left else "Nothing to analyse."]
        others = {
            "unchanged": self.n_unchanged,
            "of them failed earlier": self.n_still_failed,
            "moved": self.n_moved,
            "re-tagged": self.n_retagged,
            "to remove" if is_dry else "removed": self.n_removed,
            "left for the next run": self.n_left,
        }
        if listed := ", ".join(f"{n:,} {what}" for what, n in others.items() if n):
            lines.append(f"Of the rest: {listed}." if self.n_analyzed else f"Files: {listed}.")
        if self.n_doubtful:
            needs = "needs" if self.n_doubtful == 1 else "need"
            lines.append(f"{count(self.n_doubtful, 'track')} in the store {needs} a look.")
        lines += [one.sentence() for one in self.member_failures]
        if self.n_unfitted:
            lines.append(f"{UNFITTED.rstrip('.')} ({count(self.n_unfitted, 'track')}).")
        return [*lines, *self.deliveries, *self.notes]


def count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def duration(seconds: float) -> str:
    if seconds < 100:
        return f"{seconds:.0f} s" if seconds >= 9.5 else f"{seconds:.1f} s"
    return f"{seconds / 60:.0f} min" if seconds < 6000 else f"{seconds / 3600:,.1f} h"
