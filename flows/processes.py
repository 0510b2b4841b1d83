"""Processes that are wholly ours. A child can't outlive its parent, even one killed outright.

The parent holds the only writing end of the child's standard input. When the parent dies the
pipe closes, and the child, which is always reading it, exits.
"""

import atexit
import gc
import os
import pickle
import queue
import subprocess
import sys
import threading
from collections import deque
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import IO, Any

from . import deaths

#: New objects from one pass of the garbage collector to the next. Python's own is 700 to 2,000.
GC_THRESHOLD = 100_000
#: Windows has no sessions. CREATE_NEW_PROCESS_GROUP and CREATE_NO_WINDOW do the same there.
_APART_ON_WINDOWS = 0x200 | 0x8000000
#: The cores are shared out by process, so each library within one gets a single thread.
ONE_THREAD = dict.fromkeys(
    (
        "OMP_NUM_THREADS",
        "MKL_NUM_THREADS",
        "OPENBLAS_NUM_THREADS",
        "VECLIB_MAXIMUM_THREADS",
        "NUMBA_NUM_THREADS",
    ),
    "1",
)
#: Dask sets this for its own workers. With it, glibc hands each freed array back to the system,
#: and the next one is faulted in page by page.
NOT_INHERITED = ("MALLOC_TRIM_THRESHOLD_",)
#: So many lines of a child's standard error are kept, to say why it ended.
LAST_LINES = 200
#: For importing torch and compiling, on a slow and busy machine.
START_TIMEOUT_S = 900.0
#: A process that is stuck in a driver, or on a lost drive, can't even be killed.
KILL_TIMEOUT_S = 10.0
TICK_S = 0.5

#: Sends a kind of message, and any content, to the parent.
Report = Callable[..., None]


def start(
    module: str, *arguments: str, env: Mapping[str, str], stdout: Any, stderr: Any
) -> subprocess.Popen[bytes]:
    """Run one of our modules, out of reach of the terminal's Ctrl-C: the parent ends it."""
    inherited = {name: value for name, value in os.environ.items() if name not in NOT_INHERITED}
    return subprocess.Popen(
        # -P keeps the user's working folder, and any `random.py` in it, off the import path.
        [sys.executable, "-P", "-m", module, *arguments],
        stdin=subprocess.PIPE,
        stdout=stdout,
        stderr=stderr,
        env={**inherited, **env},
        start_new_session=True,
        creationflags=_APART_ON_WINDOWS if sys.platform == "win32" else 0,
    )


def stop(process: subprocess.Popen[bytes], *, grace_s: float = 0.0) -> None:
    """End the child and wait for it. With some grace, it may shut down in order first."""
    if grace_s:
        process.terminate()
        with suppress(subprocess.TimeoutExpired):
            process.wait(grace_s)
    process.kill()
    with suppress(subprocess.TimeoutExpired):
        process.wait(KILL_TIMEOUT_S)
    if process.stdin:
        with suppress(OSError):
            process.stdin.close()


def listen(pipe: IO[bytes], on_message: Callable[[Any], Any], on_close: Callable[[], Any]) -> None:
    """Pass on each message from the pipe, in a thread."""

    def read() -> None:
        try:
            with pipe, suppress(EOFError, OSError, ValueError, pickle.UnpicklingError):
                while True:
                    on_message(pickle.load(pipe))
        finally:  # Also if a message is of another release, after an upgrade in mid-run.
            on_close()

    threading.Thread(target=read, daemon=True).start()


def _send(pipe: IO[bytes], kind: str, content: Any) -> None:
    """Both ends of the pipe are our own processes, so pickle is safe here."""
    pipe.write(pickle.dumps((kind, content)))
    pipe.flush()


class Child:
    """The parent's end of a process that takes messages and reports back. See `join_parent`."""

    def __init__(self, module: str) -> None:
        self._process = start(
            module, env=ONE_THREAD, stdout=subprocess.PIPE, stderr=subprocess.PIPE
        )
        # A pipe, since a machine may have no temporary folder to write to.
        self._last_lines = deque[str](maxlen=LAST_LINES)
        self._error_reader = threading.Thread(target=self._read_errors, daemon=True)
        self._error_reader.start()
        self._reports = reports = queue.SimpleQueue[tuple[str, Any]]()
        assert self._process.stdout
        listen(self._process.stdout, reports.put, lambda: reports.put(("gone", None)))

    def _read_errors(self) -> None:
        assert self._process.stderr
        with self._process.stderr as pipe, suppress(OSError):
            for line in pipe:
                if line.strip():
                    self._last_lines.append(line.decode(errors="replace").rstrip())

    def send(self, kind: str, content: Any = None) -> None:
        assert self._process.stdin
        with suppress(OSError, ValueError):  # If it is dead, its reports will say so.
            _send(self._process.stdin, kind, content)

    def next_report(self, timeout_s: float) -> tuple[str, Any]:
        """Its kind is `gone` if the process has ended, and `silent` if none comes in time."""
        # Counted in ticks, so that a suspended laptop or process is not taken for a hang.
        for _ in range(max(1, round(timeout_s / TICK_S))):
            with suppress(queue.Empty):
                report = self._reports.get(timeout=TICK_S)
                if report[0] == "gone":
                    self._reports.put(report)  # For whoever asks next.
                return report
        return "silent", None

    def is_alive(self) -> bool:
        return self._process.poll() is None

    def is_waiting_for_drive(self) -> bool:
        """As Linux shows of a process whose disk or file server does not answer."""
        import psutil

        with suppress(psutil.Error):
            return psutil.Process(self._process.pid).status() == psutil.STATUS_DISK_SLEEP
        return False

    def death(self) -> deaths.Death:
        """Why it ended, once it is `gone`."""
        with suppress(subprocess.TimeoutExpired):
            self._process.wait(5)
        self._error_reader.join(5)
        return deaths.explain(self._process.returncode or 0, list(self._last_lines))

    def stop(self) -> None:
        stop(self._process)
        self._reports.put(("gone", None))

    def stop_with_descendants(self) -> None:
        """For one that runs users' code, whose processes may not follow their parent."""
        import psutil

        descendants: list[psutil.Process] = []
        with suppress(psutil.Error):
            if self.is_alive():  # Or else its id may be another's by now.
                descendants = psutil.Process(self._process.pid).children(recursive=True)
        self.stop()
        for process in descendants:
            with suppress(psutil.Error):
                process.kill()


def join_parent(on_message: Callable[[tuple[str, Any]], Any]) -> Report:
    """In a `Child`: follow the parent, and return the function that reports to it."""
    follow_parent(on_message)
    pipe, lock = os.fdopen(os.dup(1), "wb"), threading.Lock()
    os.dup2(2, 1)  # Whatever a library prints must not land among the reports.

    def report(kind: str, content: Any = None) -> None:
        with lock:
            _send(pipe, kind, content)

    return report


def follow_parent(on_message: Callable[[Any], Any] = lambda message: None) -> None:
    """In the child: take the parent's messages, and exit when it is gone."""
    relax_garbage_collector()
    listen(os.fdopen(os.dup(0), "rb"), on_message, lambda: os._exit(0))
    # SciPy looks at standard input as it loads. On Windows that would wait for our read to end.
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)


def relax_garbage_collector() -> None:
    """torch, numba and Prefect are millions of objects that live as long as the process does.

    Searching them for cycles, over and over and once more at exit, is a quarter of a start.
    """
    gc.set_threshold(GC_THRESHOLD)
    atexit.register(gc.freeze)
