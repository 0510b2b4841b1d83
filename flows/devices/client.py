"""A worker's way to the devices. It always gets its features: from a device, or from its core."""

import os
import pickle
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from itertools import count, cycle
from multiprocessing import connection as connections
from typing import Any

import numpy as np

from ...ops import extract
from ...ops.activations import Activations
from ...ops.extract import Signal
from ...ops.features import Features
from ...ops.settings import Settings
from ...tracker.options import OwnMember
from ..processes import TICK_S
from .channel import Buffer
from .records import GUEST_COST, STALL_S, Piece

#: Room for a piece's features, which take about a quarter of this.
FEATURE_BYTES_PER_S = 64_000
SPARE_BYTES = 1 << 20
#: A stalled device is ended by its supervisor. This is for when even that fails.
TIMEOUT_S = 1.5 * STALL_S
#: The other two slots may hold pieces whose features are under way.
GUEST_SLOT = 2


@dataclass
class _Link:
    """A connection to one device's process."""

    address: str
    connection: Any
    #: By slot: the buffer that the process has, and the size of an answer that came out of turn.
    shared: dict[int, Buffer] = field(default_factory=dict)
    answers: dict[int, int] = field(default_factory=dict)


def _read(buffer: Buffer, signal: Signal, size: int) -> Any:
    return pickle.loads(memoryview(buffer.memory)[signal.samples.nbytes :][:size])


class Client:
    """For one thread, which may have two pieces under way."""

    def __init__(self, addresses: Callable[[float], Sequence[str]]) -> None:
        """`addresses` is told each piece's length in seconds, and says where it may be sent."""
        self._addresses = addresses
        self._links: dict[str, _Link] = {}
        self._silent: set[str] = set()
        self._buffers: dict[int, Buffer] = {}
        self._slots, self._turns = cycle(range(2)), count(os.getpid())

    def submit(
        self, signal: Signal, settings: Settings, on_wait: Callable[[], Any] = lambda: None
    ) -> Callable[[], Features]:
        """Send a piece off, and return the function that waits for its features."""

        def on_cpu() -> Features:
            return extract.extract([signal], settings)[0]

        if (link := self._next_link(signal.duration_s)) is None:
            return on_cpu
        piece = Piece(next(self._slots), len(signal.samples), signal.rate, signal.start_s, settings)
        try:
            buffer = self._send(link, piece, signal)
        except (OSError, MemoryError):
            self._drop(link)
            return on_cpu

        def result() -> Features:
            if not (size := self._answer(link, piece.slot, TIMEOUT_S, on_wait)):
                return on_cpu()
            found: Features = _read(buffer, signal, size)
            return replace(found, audio=replace(found.audio, values=signal.samples))

        return result

    def beat_this(
        self, signal: Signal, member: OwnMember, limit_s: float, on_wait: Callable[[], Any]
    ) -> Activations | None:
        """That member's activations from a device, or None if the caller has to compute them."""
        if (link := self._next_link(GUEST_COST * signal.duration_s)) is None:
            return None
        piece = Piece(GUEST_SLOT, len(signal.samples), signal.rate, 0.0, Settings(), member)
        try:
            buffer = self._send(link, piece, signal)
        except (OSError, MemoryError):
            self._drop(link)
            return None
        size = self._answer(link, GUEST_SLOT, TIMEOUT_S + limit_s, on_wait)
        activations: Activations | None = _read(buffer, signal, size) if size else None
        return activations

    def _next_link(self, duration_s: float) -> _Link | None:
        """The devices take turns. One that does not listen, or not yet, is passed over."""
        addresses = [own for own in self._addresses(duration_s) if own not in self._silent]
        for address in addresses:
            if address not in self._links:
                with suppress(OSError):
                    self._links[address] = _Link(address, connections.Client(address))
        links = [self._links[address] for address in addresses if address in self._links]
        return links[next(self._turns) % len(links)] if links else None

    def _send(self, link: _Link, piece: Piece, signal: Signal) -> Buffer:
        size = signal.samples.nbytes + round(signal.duration_s * FEATURE_BYTES_PER_S) + SPARE_BYTES
        buffer = self._buffers.get(piece.slot)
        if buffer is None or len(buffer.memory) < size:
            buffer = self._buffers[piece.slot] = Buffer(extract.round_size(size))
        np.frombuffer(buffer.memory, np.float32, piece.n_samples)[:] = signal.samples
        is_new = link.shared.get(piece.slot) is not buffer
        link.connection.send((piece, is_new))
        if is_new:
            buffer.share(link.connection)
            link.shared[piece.slot] = buffer
        return buffer

    def _answer(self, link: _Link, slot: int, timeout_s: float, on_wait: Callable[[], Any]) -> int:
        """The size of the features in the slot's buffer, or 0 if there are none."""
        with suppress(EOFError, OSError):
            for _ in range(round(timeout_s / TICK_S)):
                if slot not in link.answers and link.connection.poll(TICK_S):
                    link.answers.update([link.connection.recv()])
                if slot in link.answers:
                    return link.answers.pop(slot)
                on_wait()
            self._silent.add(link.address)
        self._drop(link)
        return 0

    def _drop(self, link: _Link) -> None:
        link.connection.close()
        if self._links.get(link.address) is link:
            del self._links[link.address]
        self._buffers.clear()  # The process may yet write to them.

    def close(self) -> None:
        for link in list(self._links.values()):
            self._drop(link)
