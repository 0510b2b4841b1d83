"""Supervising worker processes, so that one that dies or hangs costs a single file at most."""

import logging
import threading
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext, suppress
from dataclasses import replace

from ...storage.errors import BeatquorumError
from ..devices.records import OPENING_STALL_S, Found
from . import blame, known
from .link import Worker, WorkerLostError
from .protocol import Batch, Outcome
from .seats import Seats

#: Work is given up after so many crashes or hangs.
MAX_CRASHES = 2
#: After so many kills, it gets a last try with no other worker alive.
KILLS_BEFORE_ALONE = 2
#: A start that fails ends the run, so it is not given up before so many losses of any kind.
MIN_STARTS = 3

_log = logging.getLogger(__name__)


class _StartError(WorkerLostError):
    """The worker was lost before it was given any file."""


class Pool:
    """As many workers as there are callers at once and `seats`, started on demand and then kept."""

    def __init__(self) -> None:
        self.seats = Seats()
        self._all: set[Worker] = set()
        self._idle: list[Worker] = []
        self._lock = threading.Lock()
        #: The first worker prepares alone: the others then find its compiled code on disk.
        self._first = threading.Lock()
        self._is_warm = self._is_closed = False
        self._said: set[str] = set()

    @property
    def n_workers(self) -> int:
        return len(self._all)

    def prepare(self, batch: Batch) -> None:
        """Have one worker ready to analyse with the batch's options."""
        self._persist(replace(batch, kind="analyze", paths=()), {})

    def find_devices(self, batch: Batch) -> Found:
        """The devices of this machine that the batch names."""
        self.prepare(batch)
        question = Batch("find_devices", device=batch.device, timeout_s=2 * OPENING_STALL_S)
        try:
            with self._worker_for(replace(batch, kind="analyze")) as worker:
                found: Found = worker.process(question)
        except WorkerLostError as lost:
            return Found(fault=f"it {lost}")
        return found

    def grow(self, batch: Batch, size: int) -> None:
        """Start workers for such batches, up to that many in all, without waiting for them."""
        # If the system refuses one, whoever needs it will meet that again.
        with self._lock, suppress(WorkerLostError):
            while len(self._all) < min(size, self.seats.limit or size) and not self._is_closed:
                self._all.add(worker := Worker(self._say_once))
                self._idle.insert(0, worker)
                worker.get_ready_early(batch)

    def process(self, batch: Batch) -> list[Outcome]:
        """An outcome for every path of the batch. It raises `InstallError` if no file would do."""
        outcomes: dict[str, Outcome] = {}
        while rest := tuple(path for path in batch.paths if path not in outcomes):
            lost = self._attempt(replace(batch, paths=rest), outcomes)
            unfinished = [path for path in rest if path not in outcomes]
            if lost and unfinished:
                suspect = lost.path if lost.path in unfinished else unfinished[0]
                # By itself and on the CPU: the fault may have been a neighbour's, or a device's.
                self._try_again(replace(batch, paths=(suspect,), addresses=()), outcomes, lost)
        return [outcomes[path] for path in batch.paths]

    def _try_again(self, batch: Batch, outcomes: dict[str, Outcome], lost: WorkerLostError) -> None:
        """Give the batch's one file an outcome, after it has lost a worker."""
        [path] = batch.paths
        if lost_for_good := self._persist(batch, outcomes, lost):
            codec = known.codec_by_name(path)
            if control_lost := self._persist(blame.known_batch(batch, [codec]), {}):
                raise blame.of_known_file(control_lost, codec, batch)
            outcomes[path] = blame.of_file(lost_for_good, path)

    def _persist(
        self, batch: Batch, outcomes: dict[str, Outcome], *losses: WorkerLostError
    ) -> WorkerLostError | None:
        """Try until it is done, or return the loss after which more tries would be of no use."""
        n_losses = Counter(_way_of(lost, batch) for lost in losses)
        while True:
            alone = n_losses["killed"] >= min(KILLS_BEFORE_ALONE, self.seats.limit or 1)
            lost = self._attempt(batch, outcomes, alone=alone)
            if not lost or (batch.paths and batch.paths[0] in outcomes):
                return None
            way = _way_of(lost, batch)
            n_losses[way] += 1
            is_final = alone if way == "killed" else n_losses[way] >= MAX_CRASHES
            if is_final and not isinstance(lost, _StartError):
                return lost
            if is_final and n_losses.total() >= MIN_STARTS:
                raise blame.of_start(lost, batch)

    def _attempt(
        self, batch: Batch, outcomes: dict[str, Outcome], *, alone: bool = False
    ) -> WorkerLostError | None:
        """Add to `outcomes`. A failure is added only once a known good file has passed."""
        flawed: list[Outcome] = []

        def sort(outcome: Outcome) -> None:
            if blame.is_flawed(outcome, batch):
                flawed.append(outcome)
            else:
                outcomes[outcome.path] = outcome

        try:
            with self._worker_for(batch, alone=alone) as worker:
                if batch.paths:
                    worker.process(batch, sort)
                if flawed:
                    blame.check_install(worker, batch, flawed)
        except WorkerLostError as lost:
            return lost
        outcomes.update({outcome.path: outcome for outcome in flawed})
        return None

    @contextmanager
    def _worker_for(self, batch: Batch, *, alone: bool = False) -> Iterator[Worker]:
        """One that is ready. Any that are too many have ended before its seat is free again."""
        with self.seats.taken(alone=alone):
            worker, is_ready = None, False
            try:
                worker = self._take()
                self._stop_surplus()
                self._get_ready(worker, batch)
                is_ready = True
                yield worker
            except WorkerLostError as lost:
                self._discard(worker, lost)
                worker = None
                if is_ready:
                    raise
                raise _StartError(str(lost), None, lost.fault) from lost
            finally:
                self._give_back(worker)
                self._stop_surplus()

    def _take(self) -> Worker:
        with self._lock:
            self._check_open()
            worker = self._idle.pop() if self._idle else Worker(self._say_once)
            self._all.add(worker)
        return worker

    def _get_ready(self, worker: Worker, batch: Batch) -> None:
        may_compile = batch.kind == "analyze" and not self._is_warm
        with self._first if may_compile else nullcontext():
            worker.get_ready(batch)
        self._is_warm |= may_compile

    def _give_back(self, worker: Worker | None) -> None:
        if worker:
            with self._lock:
                self._idle.append(worker)

    def _discard(self, worker: Worker | None, lost: WorkerLostError) -> None:
        """`worker` is None if the system refused to start it."""
        if worker:
            worker.stop()
        with self._lock:
            self._all -= {worker}
            self._check_open()
            if lost.fault == "machine":
                self.seats.note_kill(len(self._all) + 1)

    def _stop_surplus(self) -> None:
        """An idle worker holds as much memory as a busy one."""
        with self._lock:
            most = self.seats.most_workers()
            while most and len(self._all) > most and self._idle:
                worker = self._idle.pop(0)
                self._all.discard(worker)
                worker.stop()

    def _check_open(self) -> None:
        if self._is_closed:
            raise BeatquorumError("The run was stopped.")

    def _say_once(self, level: int, message: str) -> None:
        if message not in self._said:
            self._said.add(message)
            _log.log(level, "%s", message)

    def close(self) -> None:
        """End every worker now. Batches under way raise an error."""
        with self._lock:
            self._is_closed = True
            workers = list(self._all)
        for worker in workers:
            worker.stop()


def _way_of(lost: WorkerLostError, batch: Batch) -> str:
    """Each is counted apart, so that a bad start or a stalled drive is no strike against a file."""
    if lost.fault == "machine":
        return "killed"
    return lost.fault if lost.path in batch.paths else "between files"
