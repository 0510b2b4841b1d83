"""What passes between the trackers and the disk. Light to import: NumPy and nothing else."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from ..ops.activations import Activations
from .grid import Section, TempoKind

#: Why a person should check a track, the gravest first: it has no clear pulse; the beats may be
#: on the off-beat; they are lost for a stretch; the tempo may be another multiple; the 1 may be
#: another beat.
Doubt = Literal["pulse", "phase", "stretch", "level", "bars"]


@dataclass(frozen=True, eq=False)
class Notes:
    """A performance as notes, in the order of their onsets. Pitch and velocity are MIDI's."""

    onset_s: NDArray[np.float64]
    #: For how long the key is held, and for how long the note sounds with the pedal.
    held_s: NDArray[np.float64]
    sounding_s: NDArray[np.float64]
    pitch: NDArray[np.int64]
    velocity: NDArray[np.int64]
    is_drum: NDArray[np.bool_]

    def __len__(self) -> int:
        return len(self.onset_s)

    def __getitem__(self, which: Any) -> "Notes":
        return Notes(*(values[which] for values in vars(self).values()))

    @property
    def end_s(self) -> float:
        return float((self.onset_s + self.sounding_s).max(initial=0.0))


@dataclass(frozen=True, eq=False)
class BeatSequence:
    """Beats that came from outside: strictly rising seconds, and places in the bar if known."""

    times_s: NDArray[np.float64]
    bar_positions: NDArray[np.int64] | None = None

    @property
    def downbeats(self) -> NDArray[np.float64] | None:
        return None if self.bar_positions is None else self.times_s[self.bar_positions == 1]


@dataclass(frozen=True)
class Pair:
    """How well two members agree. `member_a` is the reference where order matters (AMLt)."""

    member_a: str
    member_b: str
    information_gain_bits: float
    f_measure: float
    amlt: float


@dataclass(frozen=True)
class Segment:
    """A stretch of a track. Its figures are None where it has no beats."""

    start_s: float
    end_s: float
    bpm: float | None
    mma_bits: float | None
    confidence: float | None


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Analysis:
    """The beats of one track, and how far they can be trusted. Times are float64 seconds."""

    duration_s: float
    #: The selected beats. Empty if `status` is `no_beat`.
    beats: NDArray[np.float64]
    #: Each beat's place in its bar, 1 for the downbeat. None if unknown.
    bar_positions: NDArray[np.int64] | None = None
    beats_per_bar: int | None = None
    bpm: float | None = None
    #: `steady`, `stepped` or `free`. None without a beat, or if no grid was sought.
    tempo_kind: TempoKind | None = None
    #: The sections of a `steady` or `stepped` track. `beats` are then exactly theirs.
    grid: tuple[Section, ...] = ()
    #: The tempo of the runner-up, where the metrical level was a close call.
    alternative_bpm: float | None = None
    #: Mean mutual agreement, 0 to 5.32 bits. None without a beat, or without two members.
    mma_bits: float | None = None
    #: `hard`, `uncertain` or `easy`; None where `mma_bits` is.
    difficulty: str | None = None
    #: The estimated probability that the beats are right.
    confidence: float | None = None
    #: Whether the confidences and the doubt were fitted on the committee of `candidates`. If not,
    #: they rank tracks, but are no measured probabilities. None if they were not estimated.
    confidence_fitted: bool | None = None
    #: The same probability for the downbeats. None if bars are unknown.
    bar_confidence: float | None = None
    #: None if nobody need check the track. With `level`, `alternative_bpm` is the other tempo.
    doubt: Doubt | None = None
    #: Where to listen. With `bars`, it is a beat that is the likeliest other downbeat.
    doubt_at_s: float | None = None
    #: The member that agrees most with the others, and where `beats` came from.
    maxma_member: str | None = None
    selected: str | None = None
    #: Each member's beats, its tempo, and its mean agreement with the others.
    candidates: Mapping[str, NDArray[np.float64]] = field(default_factory=dict)
    candidate_bpm: Mapping[str, float | None] = field(default_factory=dict)
    candidate_bits: Mapping[str, float] = field(default_factory=dict)
    #: Why a member has no candidate.
    errors: Mapping[str, str] = field(default_factory=dict)
    agreement: tuple[Pair, ...] = ()
    segments: tuple[Segment, ...] = ()
    #: What was wrong with the audio, if it could be analysed all the same.
    warning: str | None = None
    #: The notated beats of a match file.
    notated: BeatSequence | None = None
    #: Our network's, for the whole track. None if `neural` is not on the committee.
    activations: Activations | None = None

    @property
    def status(self) -> str:
        """`ok`, or `no_beat`."""
        return "ok" if len(self.beats) else "no_beat"

    @property
    def downbeats(self) -> NDArray[np.float64]:
        """The beats that start a bar. Empty if bars are unknown."""
        return self.beats[:0] if self.bar_positions is None else self.beats[self.bar_positions == 1]

    def __repr__(self) -> str:
        figures = {"bpm": self.bpm, "mma_bits": self.mma_bits, "confidence": self.confidence}
        shown = "".join(f", {name}={value:.2f}" for name, value in figures.items() if value)
        return f"<Analysis: {len(self.beats)} beats in {self.duration_s:.1f} s{shown}>"
