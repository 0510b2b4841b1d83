"""One run's use of one machine: a pool of workers, and the devices that they share."""

import threading
from dataclasses import replace

from ...storage.errors import BeatquorumError
from ..devices.group import Group
from ..devices.records import GUEST_COST
from . import blame
from .pool import Pool
from .protocol import Batch, Outcome

#: What a file is taken to last, in judging whether a device would repay its start.
TYPICAL_FILE_S = 200.0
#: If so many files in a row are too much for a lone worker, the rest will be too. Each has cost
#: several starts of a worker.
MAX_TOO_BIG = 20


class Machine:
    """Processes that give the same `scope` share one process for each device."""

    def __init__(self, pool: Pool, scope: str) -> None:
        self._pool, self._scope = pool, scope
        self._devices: Group | None = None
        self._lock, self._is_released = threading.Lock(), False
        self._n_too_big = 0

    def expect(self, example: Batch, n_files: int) -> None:
        """Get the devices ready for a run of so many files. It raises if they are refused."""
        self._addresses(example, n_files, is_forecast=True)

    def _addresses(self, batch: Batch, n_files: int, *, is_forecast: bool) -> tuple[str, ...]:
        if batch.device == "cpu":
            return ()
        with self._lock:
            if not self._devices:
                found = self._pool.find_devices(batch)
                self._devices = Group(batch.device, found, self._scope, stall_s=batch.timeout_s)
        if self._is_released:
            raise BeatquorumError("The run was stopped.")
        has_guest = any(member.checkpoint for member in batch.options.own_members)
        audio_s = n_files * TYPICAL_FILE_S * (GUEST_COST if has_guest else 1)
        return self._devices.addresses(audio_s, is_forecast=is_forecast)

    def process(self, batch: Batch) -> list[Outcome]:
        if batch.kind == "analyze":
            addresses = self._addresses(batch, len(batch.paths), is_forecast=False)
            batch = replace(batch, addresses=addresses, scope=self._scope)
        outcomes = self._pool.process(batch)
        for outcome in outcomes:
            if outcome.fault in (None, "machine"):
                self._n_too_big = self._n_too_big + 1 if outcome.fault else 0
        if self._n_too_big >= MAX_TOO_BIG:
            raise blame.short_of_memory(
                f"{self._n_too_big} files in a row were too much even for a lone worker"
            )
        return outcomes

    def notes(self) -> dict[str, str]:
        """Sentences by their subject: those of `Group.notes`, and one on killed workers."""
        notes = self._devices.notes() if self._devices else {}
        if kills := self._pool.seats.note():
            notes["kills"] = kills
        return notes

    def release_devices(self) -> None:
        self._is_released = True
        if self._devices:
            self._devices.close()
