"""What the parts of this package say to each other. Light to import."""

from dataclasses import dataclass
from typing import NamedTuple

from ...ops.settings import Settings
from ...tracker.options import OwnMember

#: A device that gives no sign of life for this long has stalled: in a batch, and when it is opened
#: or tested, for which a driver may have to compile.
STALL_S = 30.0
OPENING_STALL_S = 60.0
#: `auto` takes a device that is this many times as fast as one core. Feeding it costs time too.
MIN_GAIN = 1.5
#: In judging whether a device would repay its start, `beat-this` counts as so many times our own
#: tensor work. That is a rough figure: its network has a hundred times as many weights.
GUEST_COST = 100.0


class Device(NamedTuple):
    """A device that torch announces."""

    name: str
    model: str
    #: The same for one device and driver, whatever number a process gives it.
    identity: str

    def __str__(self) -> str:
        return f"{self.name} ({self.model})" if self.model else self.name


class Found(NamedTuple):
    """The devices that a name stands for."""

    devices: tuple[Device, ...] = ()
    #: Why torch could not list them, if it could not.
    fault: str | None = None


@dataclass(frozen=True)
class Verdict:
    """The result of a device's self-test."""

    #: Why it failed, as the end of a sentence. None if it passed.
    fault: str | None = None
    #: Of the tensor work, in times real time: on the device, and on one core.
    speed: float = 0.0
    cpu_speed: float = 0.0
    #: How long it takes to start a process and open the device.
    start_s: float = 0.0

    @property
    def is_faster(self) -> bool:
        return self.fault is None and self.speed >= MIN_GAIN * self.cpu_speed

    def saving_s(self, audio_s: float) -> float:
        """The time that the device saves a core on so much audio."""
        return audio_s / self.cpu_speed - audio_s / self.speed


class Piece(NamedTuple):
    """A signal that lies in one of a client's buffers. Its features go right after it."""

    slot: int
    n_samples: int
    rate: int
    start_s: float
    settings: Settings
    #: If this is `beat-this`, its activations are wanted in place of features.
    guest: OwnMember | None = None


class BatchDone(NamedTuple):
    """What became of a batch on the device."""

    n_pieces: int
    audio_s: float
    #: None for the first batch of its shape, which has to make plans and graphs.
    took_s: float | None = None
    fault: str | None = None


class GuestDone(NamedTuple):
    """What became of a piece that `beat-this` was to hear. The fault ends a sentence."""

    audio_s: float
    fault: str | None = None


def fault_of(error: BaseException) -> str:
    """The start of an error's text. torch's go on for pages."""
    first, *_ = str(error).strip().splitlines() or [""]
    return f"{type(error).__name__}: {first.partition('. ')[0][:160]}".rstrip(".: ")
