"""The parent's end of one worker process."""

import errno
import threading
from collections.abc import Callable
from typing import Any

from ...storage.errors import BeatquorumError
from ...tracker.validation import without_own_members
from .. import processes
from .protocol import Batch, Fault, Outcome

MODULE = "beatquorum.flows.workers.worker"


class WorkerLostError(Exception):
    """The process died or hung, while at work on `path` if that is known.

    Its text follows "the worker". `fault` says whose fault it is if it happens again.
    """

    def __init__(self, cause: str, path: str | None, fault: Fault = "file") -> None:
        super().__init__(cause)
        self.path, self.fault = path, fault


class Worker:
    """Any method but `stop` may raise `WorkerLostError`, after which it is of no more use."""

    def __init__(self, on_log: Callable[[int, str], None]) -> None:
        self._on_log = on_log
        self._ready_for: Batch | None = None
        #: Whether it may have started processes for users' members.
        self._has_members = False
        self._early: threading.Thread | None = None
        self._early_loss: WorkerLostError | None = None
        try:
            self._child = processes.Child(MODULE)
        except OSError as error:
            fault: Fault = "machine" if error.errno in (errno.ENOMEM, errno.EAGAIN) else "program"
            raise WorkerLostError(f"was refused by the system ({error})", None, fault) from error

    def get_ready(self, batch: Batch) -> None:
        """Have it load the code for such batches, so that no file is blamed for its start."""
        if self._early:
            self._early.join()
        if self._early_loss:
            raise self._early_loss
        self._load(batch)

    def get_ready_early(self, batch: Batch) -> None:
        """In the background. `get_ready` raises what went wrong."""

        def load() -> None:
            try:
                self._load(batch)
            except WorkerLostError as lost:
                self._early_loss = lost
                self.stop()

        self._early = threading.Thread(target=load, daemon=True)
        self._early.start()

    def _load(self, batch: Batch) -> None:
        if batch.kind == "analyze":
            options = without_own_members(batch.options)
            wanted = Batch("prepare", (), options, timeout_s=processes.START_TIMEOUT_S)
        else:  # That takes no torch, and an empty batch shows that the rest has loaded.
            wanted = self._ready_for or Batch("identify", timeout_s=processes.START_TIMEOUT_S)
        if wanted != self._ready_for:
            self.process(wanted)
            self._ready_for = wanted

    def process(self, batch: Batch, on_outcome: Callable[[Outcome], Any] = lambda _: None) -> Any:
        """Send a batch and wait for its end."""
        self._has_members |= bool(batch.options.own_members)
        self._child.send("batch", batch)
        at_work = None
        while True:
            kind, content = self._child.next_report(batch.timeout_s)
            if kind == "working":
                at_work = content
            elif kind == "outcome":
                on_outcome(content)
            elif kind == "log":
                self._on_log(*content)
            elif kind == "finished":
                return content
            elif kind == "refused":
                raise BeatquorumError(content)
            elif kind == "starved":
                raise WorkerLostError("ran out of memory", content, "machine")
            elif kind == "silent":
                raise self._hang(at_work, batch.timeout_s)
            else:
                raise self._death(at_work)

    def _hang(self, path: str | None, timeout_s: float) -> WorkerLostError:
        if self._child.is_waiting_for_drive():
            return WorkerLostError(f"waited {timeout_s:g} s for a drive", path, "access")
        return WorkerLostError(f"hung for {timeout_s:g} s", path)

    def _death(self, path: str | None) -> WorkerLostError:
        kind, cause = self._child.death()
        if kind == "killed":
            return WorkerLostError(f"was killed ({cause})", path, "machine")
        if kind == "raised":
            return WorkerLostError(f"raised {cause}", path, "program")
        return WorkerLostError(f"crashed ({cause})", path)

    def stop(self) -> None:
        self._child.stop_with_descendants() if self._has_members else self._child.stop()
