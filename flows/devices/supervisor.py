"""Starting one device's process, having it tested, watching it, and giving it up."""

import threading
import time
from collections import deque
from contextlib import suppress
from dataclasses import replace
from typing import Any

import filelock

from .. import processes
from ..summary import count, duration
from . import channel, verdicts
from .records import OPENING_STALL_S, STALL_S, BatchDone, Device, GuestDone, Verdict, fault_of

MODULE = "beatquorum.flows.devices.process"
#: A device is given up when so many of its latest batches have failed.
MAX_FAULTS, LATEST_BATCHES = 3, 10
#: `auto` gives up a device that has lately lost this much time against one core.
MAX_LOSS_S = 5.0
#: Long beside the time between an idle process's signs of life.
MIN_STALL_S = 4 * processes.TICK_S


class _FaultError(Exception):
    """The device can't be used any further. The text ends a sentence."""


class _WrongError(_FaultError):
    """Its results were wrong."""


def self_test(device: Device) -> Verdict:
    """Test the device afresh, in a process of its own, and remember the verdict."""
    child = processes.Child(MODULE)
    try:
        verdict = _tested(child, _open(child, device))
    except _FaultError as fault:
        verdict = Verdict(str(fault))
    finally:
        child.stop()
    verdicts.remember(device, verdict)
    return verdict


def _open(child: processes.Child, device: Device) -> float:
    """Returns how long it took."""
    started = time.monotonic()
    child.send("open", device.name)
    _next(child, processes.START_TIMEOUT_S)
    _next(child, OPENING_STALL_S)
    return time.monotonic() - started


def _tested(child: processes.Child, start_s: float) -> Verdict:
    child.send("test")
    _, (speed, cpu_speed) = _next(child, OPENING_STALL_S)
    return Verdict(None, speed, cpu_speed, start_s)


def _next(child: processes.Child, stall_s: float) -> tuple[str, Any]:
    """The next report that is more than a sign of life. A bad one is raised."""
    while (report := child.next_report(stall_s))[0] == "alive":
        pass
    kind, content = report
    if kind == "wrong":
        raise _WrongError(content)
    if kind == "failed":
        raise _FaultError(f"it raised {content}")
    if kind == "silent":
        raise _FaultError(f"it stalled for {stall_s:g} s")
    if kind == "gone":
        raise _FaultError(f"its process crashed ({child.death().cause})")
    return report


class Supervisor:
    """Of one device, for one run.

    Several processes of a machine may have a supervisor with the same `scope`, as Dask's workers
    do. The first to take a lock starts the device's process, and the others use that.
    """

    def __init__(self, device: Device, *, scope: str, is_auto: bool, stall_s: float) -> None:
        self.device, self.address = device, ""
        #: Why the device is not used: from the start, or from some point on.
        self.refusal: str | None = None
        self._given_up: str | None = None
        self._scope, self._is_auto = scope, is_auto
        self._stall_s = min(max(stall_s, MIN_STALL_S), STALL_S)
        self._verdict = verdict = verdicts.recall(device)
        if verdict and is_auto:
            self.refusal = self._objection(verdict)
        elif verdict and verdict.fault:
            self._verdict = None  # Whoever names a device may just have mended it.
        self._offered_s = self._done_s = self._loss_s = 0.0
        self._faults: list[str] = []
        self._guest = GuestDone(0.0)
        self._latest: deque[bool] = deque(maxlen=LATEST_BATCHES)
        self._lock: filelock.BaseFileLock | None = None
        self._child: processes.Child | None = None
        self._thread: threading.Thread | None = None
        self._is_settled, self._is_closed = threading.Event(), False

    @property
    def is_usable(self) -> bool:
        return bool(self.address) and not (self.refusal or self._given_up)

    def offer(self, audio_s: float, *, is_forecast: bool = False) -> None:
        """Say that this much audio is coming. `auto` starts once that would repay the start.

        Offers add up, but for a forecast, whose audio will be offered again.
        """
        is_running = self._thread and self._thread.is_alive()
        if is_running or self.refusal or self._given_up or self._is_closed:
            return
        verdict, total_s = self._verdict, self._offered_s + audio_s
        if verdict and self._is_auto and verdict.saving_s(total_s) < verdict.start_s:
            self._offered_s = self._offered_s if is_forecast else total_s
            return
        try:
            self._start()
        except filelock.Timeout:
            pass  # Another process has the device, and listens at the same address.
        except OSError as error:
            self.refusal = f"its process could not be started ({fault_of(error)})"

    def _start(self) -> None:
        self._path = channel.private_path(self._scope, self.device.identity)
        self.address = channel.address(self._path)
        if not self._lock:
            lock = filelock.FileLock(self._path.with_suffix(".lock"), thread_local=False)
            lock.acquire(blocking=False)
            self._lock = lock
        self._path.unlink(missing_ok=True)
        self._child, self._offered_s = processes.Child(MODULE), 0.0
        self._is_settled.clear()
        self._thread = threading.Thread(target=self._supervise, args=(self._child,), daemon=True)
        self._thread.start()

    def wait(self) -> None:
        """For the verdict, and for a device that was named. `auto` needn't wait for its start."""
        if self._thread and not (self._is_auto and self._verdict):
            while not self._is_settled.wait(processes.TICK_S):
                pass  # On Windows, Ctrl-C does not end a wait.

    def _supervise(self, child: processes.Child) -> None:
        try:
            if self._prepare(child):
                self._is_settled.set()
                while (report := _next(child, self._stall_s))[0] != "idle":
                    (self._note_guest if report[0] == "guest" else self._judge)(report[1])
        except _FaultError as fault:
            if isinstance(fault, _WrongError):
                verdicts.remember(self.device, Verdict(str(fault)))
            if child.is_alive() or not self._is_closed:
                self._given_up = str(fault)
        finally:
            child.stop()
            with suppress(OSError):
                self._path.unlink()
            self._is_settled.set()

    def _prepare(self, child: processes.Child) -> bool:
        """Open the device, and test it if it is due. Returns whether it now serves."""
        try:
            start_s = _open(child, self.device)
            if self._verdict:
                verdict = replace(self._verdict, start_s=min(start_s, self._verdict.start_s))
            else:
                verdict = _tested(child, start_s)
        except _FaultError as fault:
            if self._is_closed:
                return False
            verdict = Verdict(str(fault))
        if verdict != self._verdict:
            verdicts.remember(self.device, verdict)
        self.refusal, self._verdict = self._objection(verdict), verdict
        if not self.refusal:
            child.send("serve", (self.address, verdict, self._is_auto))
            _next(child, OPENING_STALL_S)
        return not self.refusal

    def _objection(self, verdict: Verdict) -> str | None:
        if verdict.fault:
            return f"it failed the self-test, as {verdict.fault}"
        if self._is_auto and not verdict.is_faster:
            return f"it has only {verdict.speed / verdict.cpu_speed:.2g} times one core's speed"
        return None

    def _note_guest(self, done: GuestDone) -> None:
        self._guest = GuestDone(self._guest.audio_s + done.audio_s, done.fault or self._guest.fault)

    def _judge(self, batch: BatchDone) -> None:
        assert self._verdict
        # Several pieces may only have been too many for its memory. It takes fewer from now on.
        self._latest.append(bool(batch.fault) and batch.n_pieces == 1)
        if batch.fault:
            self._faults.append(batch.fault)
        else:
            self._done_s += batch.audio_s
        if sum(self._latest) >= MAX_FAULTS:
            raise _FaultError(f"it kept failing ({batch.fault})")
        if self._is_auto and batch.took_s:
            lost_s = batch.took_s - batch.audio_s / self._verdict.cpu_speed
            self._loss_s = max(0.0, self._loss_s + lost_s)
            if self._loss_s > MAX_LOSS_S:
                raise _FaultError("it had become slower than one core")

    def trouble(self) -> str | None:
        """What went wrong with the device, in a sentence. Being slow is not wrong."""
        is_only_slow = self._verdict and not (self._verdict.fault or self._verdict.is_faster)
        return None if self._is_auto and is_only_slow else self._setback()

    def _setback(self) -> str | None:
        if self._child and self._thread and not self._child.is_alive():
            self._thread.join()  # It is reading the last reports.
        if self.refusal:
            return f"The CPU is used instead of {self.device}: {self.refusal}."
        if self._given_up:
            return f"{self.device} was given up, and the CPU took over: {self._given_up}."
        if self._faults:
            return (
                f"{self.device} failed {count(len(self._faults), 'time')} ({self._faults[-1]}), "
                "and the CPU did that work."
            )
        if self._guest.fault:
            return f"The CPU ran beat-this in place of {self.device}: {self._guest.fault}."
        return None

    def note(self) -> str | None:
        """Its part in a run, in a sentence."""
        done = f"{self.device} did the tensor work for {duration(self._done_s)} of audio."
        if self._guest.audio_s:
            done += f" It ran beat-this on {duration(self._guest.audio_s)}."
        return self._setback() or (done if self._done_s else None)

    def close(self) -> None:
        self._is_closed = True
        if self._child and self._thread:
            self._child.stop()
            self._thread.join()
        if self._lock:
            self._lock.release()
            with suppress(OSError):
                self._path.with_suffix(".lock").unlink()
