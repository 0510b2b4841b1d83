"""A member's own process: loads its function once, and then answers for one piece after another."""

import faulthandler
import queue
import sys
from collections.abc import Callable
from functools import reduce
from importlib import import_module
from typing import Any

from ...tracker.options import OwnMember
from .. import processes
from . import answers

#: So long after its parent should have ended it, it ends itself.
GRACE_S = 30.0
#: Windows takes no timeout much longer than this.
LONGEST_S = 1e6


def main() -> None:
    messages: queue.SimpleQueue[tuple[str, Any]] = queue.SimpleQueue()
    report = processes.join_parent(messages.put)
    function: Callable[..., Any]
    while True:
        kind, (content, limit_s) = messages.get()
        # C code that holds the interpreter's lock would keep this process from following a parent
        # that is killed. This watchdog needs no lock.
        faulthandler.dump_traceback_later(min(2 * limit_s + GRACE_S, LONGEST_S), exit=True, file=2)
        if kind == "load":
            try:
                function, answer = _load(content), None
            except BaseException as error:
                answer = answers.described(error)
            report("loaded", answer)
        elif kind == "versions":
            stated = (getattr(sys.modules.get(name), "__version__", "") for name in content)
            report("versions", " ".join(map(str, stated)))
        else:
            report("answer", answers.of(function, *content))
        faulthandler.cancel_dump_traceback_later()
        del content


def _load(member: OwnMember) -> Callable[..., Any]:
    sys.path[:] = member.search_path
    if member.checkpoint:
        from ...ops import beat_this

        return beat_this.Model(member.checkpoint)
    module, _, path = member.target.partition(":")
    function: Any = reduce(getattr, filter(None, path.split(".")), import_module(module))
    if not callable(function):
        raise TypeError(f"{member.target} is a {type(function).__name__}, not a function")
    loaded: Callable[..., Any] = function
    return loaded


if __name__ == "__main__":
    main()
