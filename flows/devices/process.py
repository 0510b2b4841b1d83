"""The process that has a device. A driver can crash or hang, and here that costs no file."""

import queue
import time
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import cycle
from typing import Any

import numpy as np
import torch

from ...ops import devices, extract, selftest
from ...ops.extract import Signal
from ...ops.features import Features, Series
from ...ops.framing import SAMPLE_RATE
from .. import processes
from ..processes import Report
from .guest import Guest
from .inbox import Inbox, Job
from .records import BatchDone, fault_of

#: With nothing to do for this long, it asks to be ended, which frees the device's memory.
IDLE_S = 60.0


def main() -> None:
    """Open the device, then test it or serve with it as the supervisor says."""
    messages: queue.SimpleQueue[tuple[str, Any]] = queue.SimpleQueue()
    report = processes.join_parent(messages.put)
    torch.set_num_threads(1)
    _, name = messages.get()
    signal, expected = selftest.control(selftest.EVERY_STAGE, SAMPLE_RATE)
    report("loaded")
    try:
        devices.use_full_precision()
        streams = [devices.Stream(device := torch.device(name)) for _ in range(2)]
        [found] = extract.extract([signal], selftest.EVERY_STAGE, device=device, batched=True)
        selftest.compare(found, expected)
        report("opened")
        while (message := messages.get())[0] == "test":
            report("tested", selftest.run(device, lambda: report("alive")))
            devices.release_memory(device)
        address, verdict, is_auto = message[1]
        inbox = Inbox(address, verdict, may_refuse=is_auto)
        report("serving")
        Server(device, inbox, report).serve(cycle(streams))
    except selftest.WrongResultError as error:
        report("wrong", str(error))
    except Exception as error:
        report("failed", fault_of(error))
    messages.get()  # The supervisor ends this process, once it has taken note.


@dataclass
class _Batch:
    """Pieces that the device is at work on. The last signal is the control."""

    jobs: list[Job]
    stream: devices.Stream
    signals: list[Signal]
    started_s: float = field(default_factory=time.perf_counter)
    tensors: dict[str, torch.Tensor] = field(default_factory=dict)
    fault: str | None = None


class Server:
    """Takes batches from the inbox through the device, and answers their clients."""

    def __init__(self, device: torch.device, inbox: Inbox, report: Report) -> None:
        self._device, self._inbox, self._report = device, inbox, report
        self._guest: Guest | None = None
        self._shapes: set[tuple[object, ...]] = set()
        self._free_since_s = time.perf_counter()

    def serve(self, streams: Iterator[devices.Stream]) -> None:
        """The next batch is launched before the results of the one before are fetched."""
        running = None
        while running or time.perf_counter() - self._free_since_s < IDLE_S:
            jobs = self._inbox.take(0 if running else processes.TICK_S)
            following = self._launch(jobs, next(streams)) if jobs else None
            if running:
                self._finish(running)
            running = following
            if not running and (job := self._inbox.take_for_guest()):
                self._host(job)
            self._report("alive")
        self._report("idle")

    def _host(self, job: Job) -> None:
        """Only between batches, which are short, and which the workers wait for less patiently."""
        assert job.piece.guest
        if not self._guest or self._guest.member != job.piece.guest:
            self._guest = Guest(self._device, job.piece.guest, self._report)
        job.answer(self._guest.hear(job.signal()))
        self._free_since_s = time.perf_counter()

    def _launch(self, jobs: list[Job], stream: devices.Stream) -> _Batch:
        settings, rate = jobs[0].piece.settings, jobs[0].piece.rate
        control, _ = selftest.control(settings, rate)
        batch = _Batch(jobs, stream, [*(job.signal() for job in jobs), control])
        try:
            with stream.current():
                batch.tensors = extract.launch(batch.signals, settings, self._device)
        except Exception as error:
            batch.fault = fault_of(error)
        return batch

    def _finish(self, batch: _Batch) -> None:
        found: list[Features] = []
        try:
            found = [] if batch.fault else self._checked_features(batch)
        except selftest.WrongResultError:
            raise
        except Exception as error:
            batch.fault = fault_of(error)
        batch.tensors.clear()
        if batch.fault:
            self._inbox.shrink(batch.jobs)
            devices.release_memory(self._device)
        took_s = time.perf_counter() - max(batch.started_s, self._free_since_s)
        self._free_since_s = time.perf_counter()
        self._inbox.done(batch.jobs, took_s)
        audio_s = sum(job.duration_s for job in batch.jobs)
        fair_s = took_s if self._has_seen_shape(batch.signals) else None
        self._report("batch", BatchDone(len(batch.jobs), audio_s, fair_s, batch.fault))
        for at, job in enumerate(batch.jobs):
            job.answer(found[at] if found else None)

    def _checked_features(self, batch: _Batch) -> list[Features]:
        """The control has gone through the very same operations as the pieces."""
        settings, rate = batch.jobs[0].piece.settings, batch.jobs[0].piece.rate
        with batch.stream.current():
            batch.stream.wait()
            *found, control = extract.to_host(batch.tensors, batch.signals, settings)
        selftest.compare(control, selftest.control(settings, rate)[1])
        for features in found:
            for name, series in vars(features).items():
                is_checked = isinstance(series, Series) and name != "audio"
                if is_checked and not np.isfinite(series.values).all():
                    raise FloatingPointError(f"`{name}` has values that are not numbers")
        return found

    def _has_seen_shape(self, signals: list[Signal]) -> bool:
        longest = round(max(signal.duration_s for signal in signals) * SAMPLE_RATE)
        shape = (signals[0].rate, extract.round_size(len(signals)), extract.round_size(longest))
        is_seen = shape in self._shapes
        self._shapes.add(shape)
        return is_seen


if __name__ == "__main__":
    main()
