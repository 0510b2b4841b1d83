"""What runs within a Dask worker, where our processes stay warm from one run to the next."""

import asyncio
import platform
import threading
import time
from collections.abc import Mapping
from dataclasses import dataclass, replace
from importlib import import_module
from typing import Any
from urllib.parse import urlsplit

from ...storage.errors import InstallError
from ...tracker.options import OptionError, Options, OwnMember
from ..members import checks
from .capacity import Capacity
from .machine import Machine
from .pool import Pool
from .protocol import Batch, Outcome

FORGET_RUN_AFTER_S = 3600


@dataclass
class _Visit:
    """One run's hold on this machine."""

    machine: Machine
    notes: dict[str, str]
    #: The run's, as this machine has them.
    members: tuple[OwnMember, ...]
    last_batch_s: float = 0.0


_POOL = Pool()
_VISITS: dict[str, _Visit] = {}
_LOCK = threading.Lock()


def process(
    batch: Batch, scope: str, threads: Mapping[str, int]
) -> tuple[list[Outcome], str, dict[str, str]]:
    """The outcomes, the machine's name, and its notes so far.

    `threads` has the number of threads of each of the cluster's workers, by its address.
    """
    with _LOCK:
        if scope not in _VISITS:
            _VISITS[scope] = _begin_visit(scope, threads, batch.options)
        visit = _VISITS[scope]
        visit.last_batch_s = time.monotonic()
        for other_scope, other in list(_VISITS.items()):
            if visit.last_batch_s - other.last_batch_s > FORGET_RUN_AFTER_S:
                _VISITS.pop(other_scope).machine.release_devices()
    host = platform.node()
    batch = replace(batch, options=replace(batch.options, own_members=visit.members))
    try:
        outcomes = visit.machine.process(batch)
    except InstallError as error:
        raise InstallError(f"On {host}: {error}") from None
    return outcomes, host, visit.notes | visit.machine.notes()


def _begin_visit(scope: str, threads: Mapping[str, int], options: Options) -> _Visit:
    """Dask's own limit on memory does not count our processes, so they get one here."""
    dask_worker = import_module("distributed").get_worker()
    address, n_threads = dask_worker.address, dask_worker.state.nthreads
    capacity = Capacity.now()
    share = share_of_host(address, {**threads, address: n_threads})
    # Those that are still here from an earlier run have taken their memory already.
    limit = max(1, _POOL.n_workers, int(share * capacity.n_in_memory))
    _POOL.seats.reset(min(n_threads, limit))
    notes = {}
    if limit < n_threads:
        notes["memory"] = f"Not all of Dask's threads were used, as {capacity.memory_in_words()}."
    return _Visit(Machine(_POOL, scope), notes, _as_found_here(options, address).own_members)


async def check_members(options: Options, dask_worker: Any) -> None:
    """Dask calls this on its event loop, which an import must not hold up."""
    await asyncio.to_thread(_as_found_here, options, dask_worker.address)


def _as_found_here(options: Options, address: str) -> Options:
    """It raises unless this machine has the very members that the run's fingerprint stands for."""
    try:
        here = checks.located(options, for_a_store=True)
        for ours, theirs in zip(here.own_members, options.own_members, strict=True):
            if ours.version != theirs.version:
                raise OptionError(
                    f"The member {ours.name} has the version {ours.version} there, and "
                    f"{theirs.version} where the run was started; install the same on both."
                )
        checks.check_loadable(here)
    except OptionError as error:
        raise InstallError(f"On the Dask worker {address}: {error}") from None
    return here


def share_of_host(address: str, threads: Mapping[str, int]) -> float:
    """The Dask workers of one machine all see its free memory, and divide it by their threads."""
    host = urlsplit(address).hostname
    on_host = [number for other, number in threads.items() if urlsplit(other).hostname == host]
    return threads[address] / sum(on_host)
