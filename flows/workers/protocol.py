"""What a run and its workers say to each other. Light to import."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Literal, Protocol

from ...storage.audio.identity import Identity
from ...tracker.options import Options
from ...tracker.records import Analysis

Kind = Literal["prepare", "find_devices", "identify", "analyze"]
#: Whose fault a failure is.
#: `file`: its content is bad, or it crashes or hangs a worker that a known good file does not.
#: `permission`: it is there, but may not be read.
#: `access`: it can't be reached or read just now.
#: `machine`: the system killed its worker, or memory ran out.
#: `program`: our code or a library raised something unexpected, though not on a known good file.
Fault = Literal["file", "permission", "access", "machine", "program"]


@dataclass(frozen=True)
class Batch:
    """Work for one worker. `identify` reads tags and hashes, and decodes only to fingerprint."""

    kind: Kind
    paths: tuple[str, ...] = ()
    options: Options = field(default_factory=Options)
    device: str = "cpu"
    #: A worker that gives no sign of life for this long has hung.
    timeout_s: float = 120.0
    #: Its place among the run's batches, from 1.
    number: int = 1
    #: Where the processes of this machine's devices listen. With none, the worker's core does all.
    addresses: tuple[str, ...] = ()
    #: The beats of outside members, by path and then by name.
    external: dict[str, dict[str, Any]] = field(default_factory=dict, repr=False)
    #: Whether each `Identity` is to have the first release's hash, and an acoustic fingerprint.
    first_release: bool = False
    fingerprint: bool = False
    #: The same for all batches of one run. A worker may serve several runs.
    scope: str = ""


@dataclass(frozen=True)
class Outcome:
    """What became of one file."""

    path: str
    tags: Mapping[str, str | float | None] = field(default_factory=dict)
    identity: Identity | None = None
    analysis: Analysis | None = None
    error: str | None = None
    #: None if all went well.
    fault: Fault | None = None
    #: Of a failure: the exception at its root, and which of `known.FILES` the file is like.
    cause: str | None = None
    codec: str | None = None
    #: Its worker crashed, hung or was killed. That does not show that the file holds no audio.
    has_lost_worker: bool = False
    #: Why members gave no beats, by name. It is kept even if the analysis is not.
    member_errors: Mapping[str, str] = field(default_factory=dict)

    @property
    def tells_nothing(self) -> bool:
        """Whether it failed in a way that leaves open what the file holds."""
        return self.fault is not None and (self.fault != "file" or self.has_lost_worker)


class Workers(Protocol):
    """The processes of one run: `LocalWorkers`, or a `Cluster`."""

    def start(self, n_files: int) -> None:
        """Begin to get ready for about that many files."""

    def size(self) -> int:
        """How many batches can be processed at once. It waits until that is known."""

    def max_size(self) -> int:
        """The most that `size` may grow to."""

    def process(self, batch: Batch) -> list[Outcome]:
        """An outcome for every path. Each batch is given on a thread of its own.

        It raises `InstallError` in place of failures that a known good file shares.
        """

    def notes(self) -> tuple[str, ...]:
        """For the run's summary: of memory and of devices. It may be asked after `close`."""

    def close(self) -> None:
        """Stop now. Batches under way raise an error."""
