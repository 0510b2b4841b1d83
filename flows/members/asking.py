"""Asking the members that are not built in about a piece, and giving up one that always hangs."""

import atexit
import logging
import os
import threading
from collections.abc import Callable, Collection
from contextlib import suppress

from ...ops import selftest
from ...ops.activations import Activations
from ...ops.extract import Signal
from ...ops.features import Answer
from ...tracker.options import Options, OwnMember
from . import answers, checks, runners
from .runners import HungError, InProcess, KilledError, MemberLostError, OnWait

#: A member has its time limit for each piece, and for a longer one than this in proportion.
TIMEOUT_PER_S = 120.0
#: After so many hangs in a row it is tried on known music, and given up if it hangs on that too.
#: After the second figure it is given up in any case.
HANGS_BEFORE_CONTROL, MOST_HANGS = 3, 10
CONTROL_S = 30.0

#: `Client.beat_this`, of the way to the devices.
OnDevice = Callable[[Signal, OwnMember, float, OnWait], Activations | None]

_log = logging.getLogger(__name__)


class Seat:
    """One member's place in this process, from file to file."""

    def __init__(self, member: OwnMember) -> None:
        self.member, self.process, self.lock = member, InProcess(member), threading.Lock()
        self.n_hangs, self.is_given_up = 0, False

    def answer(self, signal: Signal, on_device: OnDevice | None, on_wait: OnWait) -> Answer:
        """Its times count from the signal's first sample."""
        if on_device and self.member.checkpoint:
            heard = on_device(signal, self.member, self._limit_s(signal), on_wait)
            if heard:
                return heard
        if self.is_given_up:
            return f"It was not asked, as it had hung {self.n_hangs} times in a row."
        try:
            answer = self._call_again_if_killed(signal, on_wait)
        except HungError as error:
            self._note_hang(on_wait)
            return f"It {error}."
        except MemberLostError as error:
            answer = f"It {error}."
        self.n_hangs = 0
        return answer

    def _limit_s(self, signal: Signal) -> float:
        return self.member.timeout_s * max(1.0, signal.duration_s / TIMEOUT_PER_S)

    def _call_again_if_killed(self, signal: Signal, on_wait: OnWait) -> Answer:
        with suppress(KilledError):
            return self._call(signal, on_wait)
        return self._call(signal, on_wait)

    def _call(self, signal: Signal, on_wait: OnWait) -> Answer:
        task = (signal.samples, signal.rate, self._limit_s(signal), on_wait)
        if self.member.function is not None:
            return runners.on_thread(self.member.function, *task)
        with self.lock:
            return self.process.answer(*task)

    def _note_hang(self, on_wait: OnWait) -> None:
        self.n_hangs += 1
        name = self.member.name
        self.is_given_up = self.n_hangs >= MOST_HANGS or (
            self.n_hangs == HANGS_BEFORE_CONTROL and self._hangs_on_known_music(on_wait)
        )
        if self.is_given_up:
            _log.warning("The member %s keeps hanging, and is left out from here on.", name)
        else:
            _log.warning("The member %s hung; if it is only slow, raise --member-timeout.", name)

    def _hangs_on_known_music(self, on_wait: OnWait) -> bool:
        try:
            self._call(selftest.music(CONTROL_S), on_wait)
        except MemberLostError as error:
            return isinstance(error, HungError)
        return False


#: By process id, since a fork has none of its parent's threads, and by the member's name.
_seats: dict[tuple[int, str], Seat] = {}
_lock = threading.Lock()


def _seat(member: OwnMember) -> Seat:
    """Another version, or other settings, take the seat of the one before."""
    with _lock:
        key = (os.getpid(), member.name)
        before = _seats.get(key)
        if before and before.member == member:
            return before
        seat = _seats[key] = Seat(member)
    if before:
        with before.lock:
            before.process.close()
    return seat


def ask(
    signal: Signal,
    options: Options,
    on_device: OnDevice | None,
    on_wait: OnWait,
    failed: Collection[str] = (),
) -> dict[str, Answer]:
    """Each member's answer, in the track's time. Those that have `failed` on it are not asked."""
    return {
        member.name: answers.shifted(
            _seat(member).answer(signal, on_device, on_wait), signal.start_s
        )
        for member in options.own_members
        if member.name not in failed
    }


def load(options: Options) -> None:
    """For calls on single files. It raises `OptionError` for a member that can't be loaded."""
    for member in options.own_members:
        seat = _seat(member)
        if member.function is None and not seat.is_given_up:
            with seat.lock:
                checks.load(member, seat.process)


@atexit.register
def dismiss_all() -> None:
    """End the members' processes, and forget their hangs."""
    for pid, name in list(_seats):
        if pid == os.getpid():
            _seats.pop((pid, name)).process.close()
