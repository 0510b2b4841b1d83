"""The two places in which a member's function runs: a process of its own, or a thread."""

import ctypes
import threading
from collections.abc import Callable
from concurrent.futures import Future, wait
from contextvars import copy_context
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...ops.features import Answer
from ...tracker.options import OwnMember
from .. import processes
from ..processes import TICK_S
from . import answers

MODULE = "beatquorum.flows.members.process"
#: However short its limit for a piece is, a member may take this long to import.
LEAST_LOADING_S = 120.0
#: Beat This! may have to fetch its weights first.
FETCHING_S = 900.0

Samples = NDArray[np.float32]
OnWait = Callable[[], Any]


class MemberLostError(Exception):
    """There is no answer. The text follows "It"."""


class HungError(MemberLostError):
    def __init__(self, limit_s: float, doing: str = "") -> None:
        super().__init__(f"hung{doing}: it timed out after {limit_s:.3g} s")


class KilledError(MemberLostError):
    """From outside, or for lack of memory."""


class InProcess:
    """The parent's end of a member's process, which is started anew whenever it was lost."""

    def __init__(self, member: OwnMember) -> None:
        self._member = member
        self._child: processes.Child | None = None

    def load(self, on_wait: OnWait = lambda: None) -> None:
        if self._child and self._child.is_alive():
            return
        self.close()
        try:
            self._child = processes.Child(MODULE)
        except OSError as error:
            raise KilledError(f"could not be started ({error})") from error
        member = self._member
        limit_s = max(member.timeout_s, FETCHING_S if member.checkpoint else LEAST_LOADING_S)
        if cause := self._exchange("load", member, limit_s, on_wait):
            self.close()
            raise MemberLostError(f"raised {cause}")

    def versions(self, modules: tuple[str, ...]) -> str:
        """The `__version__` of each, once it is loaded."""
        return str(self._exchange("versions", modules, LEAST_LOADING_S, lambda: None))

    def answer(self, samples: Samples, rate: int, limit_s: float, on_wait: OnWait) -> Answer:
        self.load(on_wait)
        answer: Answer = self._exchange("call", (samples, rate), limit_s, on_wait)
        return answer

    def _exchange(self, kind: str, content: Any, limit_s: float, on_wait: OnWait) -> Any:
        try:
            return self._reply(kind, content, limit_s, on_wait)
        except BaseException:  # Also after Ctrl-C, or its late answer would be taken for the next.
            self.close()
            raise

    def _reply(self, kind: str, content: Any, limit_s: float, on_wait: OnWait) -> Any:
        child = self._child
        assert child
        # On a thread, since a process that has stopped reading would block the pipe for ever.
        threading.Thread(target=child.send, args=(kind, (content, limit_s)), daemon=True).start()
        for _ in range(max(1, round(limit_s / TICK_S))):
            report, reply = child.next_report(TICK_S)
            if report not in ("silent", "gone"):
                return reply
            # Processes that it has forked may keep its pipe open.
            if report == "gone" or not child.is_alive():
                how, cause = child.death()
                if how == "killed":
                    raise KilledError(f"was killed ({cause})")
                raise MemberLostError(f"crashed ({cause})")
            on_wait()
        raise HungError(limit_s, " while loading" if kind == "load" else "")

    def close(self) -> None:
        child, self._child = self._child, None
        if child:
            child.stop_with_descendants()


def on_thread(
    function: Callable[..., Any], samples: Samples, rate: int, limit_s: float, on_wait: OnWait
) -> Answer:
    """For a function that exists only in this process. A thread that is stuck in C stays behind."""
    answer = Future[Answer]()

    def call() -> None:
        answer.set_result(answers.of(function, samples.copy(), rate))

    thread = threading.Thread(target=copy_context().run, args=(call,), daemon=True)
    thread.start()
    for _ in range(max(1, round(limit_s / TICK_S))):
        if wait([answer], TICK_S).done:
            return answer.result()
        on_wait()
    # A loop in Python would take half of the interpreter's time for ever. This ends the thread as
    # soon as it runs Python code again.
    stop = ctypes.pythonapi.PyThreadState_SetAsyncExc
    stop(ctypes.c_ulong(thread.ident or 0), ctypes.py_object(SystemExit))
    raise HungError(limit_s)
