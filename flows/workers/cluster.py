"""The workers of a Dask cluster. They read the shared library and return records."""

import logging
import secrets
import time
from collections.abc import Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager
from importlib import import_module
from typing import Any

from ...storage.errors import BeatquorumError
from ...tracker.options import Options
from .. import request
from . import resident
from .protocol import Batch, Outcome

CONNECT_TIMEOUT_S = 15
#: How long a run waits for a cluster that has no workers, at the start or later.
NO_WORKERS_TIMEOUT_S = 600
RECOUNT_EVERY_S = 5
#: Each batch under way is waited for by a thread of the flow.
MAX_BATCHES = 2048

_log = logging.getLogger(__name__)


class Cluster:
    """Each thread of each Dask worker drives one process of ours, as far as memory goes.

    All of them on one machine share a single process for each of its GPUs. See `Workers`.
    """

    def __init__(self, address: str, options: Options | None = None) -> None:
        """`options` are those of the batches to come, whose members every worker must have."""
        self._options = options or Options()
        self._address, self._size, self._recount_at = address, 0, 0.0
        self._client: Any = None
        self._threads: dict[str, int] = {}
        self._scope = secrets.token_hex()
        self._notes: dict[tuple[str, str], str] = {}

    def start(self, n_files: int) -> None:
        """Connect, and check that the cluster can do the job."""
        try:
            distributed = import_module("distributed")
        except ImportError as error:
            raise BeatquorumError(
                "--cluster needs Dask; install beatquorum with its `cluster` extra."
            ) from error
        for name in ("distributed", "distributed.client", "tornado", "tornado.application"):
            logging.getLogger(name).handlers[:] = [logging.NullHandler()]  # Dask gave each its own.
        try:
            self._client = distributed.Client(
                self._address, timeout=CONNECT_TIMEOUT_S, set_as_default=False
            )
        except (OSError, ValueError) as error:
            raise BeatquorumError(
                f"No Dask scheduler answers at {self._address}; check the address, such as "
                "tcp://host:8786."
            ) from error
        self._count()
        self._check_release()
        if self._options.own_members:
            self._check_members()

    def _check_release(self) -> None:
        name = request.__name__

        def algorithm() -> Any:  # Local, so that it is sent whole to a worker that lacks us.
            try:
                return import_module(name).ALGORITHM_VERSION
            except ImportError:
                return None

        with self._explained_errors():
            versions = self._client.run(algorithm)
        if others := [worker for worker, own in versions.items() if own != algorithm()]:
            raise BeatquorumError(
                f"The Dask worker {others[0]} does not have this release of beatquorum; "
                "install it there."
            )

    def _check_members(self) -> None:
        """A worker that joins later is checked with its first batch."""
        with self._explained_errors():
            self._client.run(resident.check_members, self._options)

    def size(self) -> int:
        """Counted afresh now and then, since workers come and go."""
        if self._client and time.monotonic() > self._recount_at:
            self._count()
        return self._size

    def _count(self) -> None:
        for waited_s in range(NO_WORKERS_TIMEOUT_S):
            with self._explained_errors():
                self._threads = self._client.nthreads()
            self._size = sum(self._threads.values())
            if self._size:
                self._recount_at = time.monotonic() + RECOUNT_EVERY_S
                return
            if not waited_s:
                _log.warning("The cluster at %s has no workers; waiting for one.", self._address)
            time.sleep(1)
        raise BeatquorumError(
            f"The cluster at {self._address} has no workers; start some with `dask worker`."
        )

    def max_size(self) -> int:
        return MAX_BATCHES

    def process(self, batch: Batch) -> list[Outcome]:
        with self._explained_errors():
            there = self._client.submit(
                resident.process, batch, self._scope, self._threads, pure=False
            )
            outcomes, host, notes = there.result()
        self._notes |= {(host, subject): note for subject, note in notes.items()}
        return list(outcomes)

    def notes(self) -> tuple[str, ...]:
        return tuple(f"On {host}: {note}" for (host, _), note in sorted(self._notes.items()))

    def close(self) -> None:
        if self._client:
            self._client.close()

    @contextmanager
    def _explained_errors(self) -> Iterator[None]:
        try:
            yield
        except BeatquorumError:
            raise
        except Exception as error:
            is_gone = (
                isinstance(error, CancelledError | OSError) or self._client.status != "running"
            )
            what = "stopped answering" if is_gone else f"failed ({type(error).__name__}: {error})"
            raise BeatquorumError(
                f"The Dask cluster at {self._address} {what}; what was finished is saved, so run "
                "again once it is back."
            ) from error
