"""In a device's process: the pieces that clients have sent, and which of them make a batch."""

import mmap
import pickle
import threading
from contextlib import suppress
from dataclasses import dataclass, replace
from multiprocessing.connection import Listener
from typing import Any

import numpy as np

from ...ops.activations import Activations
from ...ops.extract import Signal
from ...ops.features import Features
from . import channel
from .records import Piece, Verdict

#: A batch has at most so many pieces, and so much audio once they are padded to the longest.
BATCH_PIECES = 15
BATCH_S = 1800.0
#: A worker can go on for about this many times a piece's tensor work before it needs the result.
PATIENCE = 2.0


@dataclass(eq=False)
class Job:
    """A piece, and the way back to its client."""

    piece: Piece
    memory: mmap.mmap
    connection: Any
    sending: threading.Lock

    @property
    def duration_s(self) -> float:
        return self.piece.n_samples / self.piece.rate

    def signal(self) -> Signal:
        samples = np.frombuffer(self.memory, np.float32, self.piece.n_samples)
        return Signal(samples, self.piece.rate, self.piece.start_s)

    def answer(self, result: Features | Activations | None) -> None:
        """Without a result, the client computes it itself."""
        size = 0
        if isinstance(result, Features):
            result = replace(result, audio=replace(result.audio, values=np.zeros(0, np.float32)))
        if result:
            data = pickle.dumps(result, 5)
            start = self.signal().samples.nbytes
            if start + len(data) <= len(self.memory):
                self.memory[start : start + (size := len(data))] = data
        with self.sending, suppress(OSError):  # The client may be gone.
            self.connection.send((self.piece.slot, size))


class Inbox:
    """Threads take the clients' messages. Only the process's main thread touches the device."""

    def __init__(self, address: str, verdict: Verdict, *, may_refuse: bool) -> None:
        self._listener = Listener(address, backlog=128)
        self._changed = threading.Condition()
        self._waiting: list[Job] = []
        #: Pieces for `beat-this`. No core would be done with one sooner, so none is refused.
        self._for_guest: list[Job] = []
        #: All audio that has not been answered yet, and how fast the device has lately been.
        self._backlog_s, self._speed = 0.0, verdict.speed
        self._cpu_speed, self._may_refuse = verdict.cpu_speed, may_refuse
        self._most = BATCH_PIECES
        threading.Thread(target=self._accept, daemon=True).start()

    def _accept(self) -> None:
        while True:
            connection = self._listener.accept()
            threading.Thread(target=self._read, args=(connection,), daemon=True).start()

    def _read(self, connection: Any) -> None:
        buffers: dict[int, mmap.mmap] = {}
        sending = threading.Lock()
        with suppress(EOFError, OSError, ValueError):
            while True:
                piece, is_new_buffer = connection.recv()
                if is_new_buffer:
                    buffers[piece.slot] = channel.receive_buffer(connection)
                if not self._admit(job := Job(piece, buffers[piece.slot], connection, sending)):
                    job.answer(None)
        with sending:
            connection.close()

    def _admit(self, job: Job) -> bool:
        """Under `auto` no worker queues for what its own core would have done sooner."""
        with self._changed:
            if job.piece.guest:
                self._for_guest.append(job)
                self._changed.notify()
                return True
            wait_s = self._backlog_s / self._speed
            if self._may_refuse and wait_s > PATIENCE * job.duration_s / self._cpu_speed:
                return False
            self._waiting.append(job)
            self._backlog_s += job.duration_s
            self._changed.notify()
        return True

    def take(self, timeout_s: float) -> list[Job]:
        """The oldest piece, with others of its kind that waste little on padding."""
        with self._changed:
            self._changed.wait_for(lambda: self._waiting or self._for_guest, timeout_s)
            if not self._waiting:
                return []
            batch = [first := self._waiting[0]]
            for job in self._waiting[1:]:
                longest_s = max(one.duration_s for one in (*batch, job))
                if (
                    (job.piece.rate, job.piece.settings) == (first.piece.rate, first.piece.settings)
                    and first.duration_s / 3 <= job.duration_s <= first.duration_s * 3
                    and len(batch) < min(self._most, BATCH_S // max(longest_s, 1))
                ):
                    batch.append(job)
            self._waiting = [job for job in self._waiting if job not in batch]
        return batch

    def take_for_guest(self) -> Job | None:
        with self._changed:
            return self._for_guest.pop(0) if self._for_guest else None

    def done(self, jobs: list[Job], took_s: float) -> None:
        with self._changed:
            audio_s = sum(job.duration_s for job in jobs)
            self._backlog_s = max(0.0, self._backlog_s - audio_s)
            self._speed += 0.25 * (audio_s / max(took_s, 1e-4) - self._speed)

    def shrink(self, failed: list[Job]) -> None:
        """Lack of memory comes in too many wordings to tell, so any failure halves the batches."""
        if len(failed) > 1:
            self._most = min(self._most, len(failed) // 2)
