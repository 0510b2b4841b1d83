"""Reading a MIDI song as the notes of each instrument, with its beats."""

import re
from collections import defaultdict
from dataclasses import dataclass, field

import numpy as np

from ....storage.symbolic import midi
from . import counting
from .records import (
    BANK,
    BEND,
    DATA,
    DRUMS,
    END,
    EXPRESSION,
    MODULATION,
    REGISTERED,
    START,
    UNREGISTERED,
    VOLUME,
    Instrument,
    Score,
    notes_of,
)

#: The gap between RWC's labels and its notes changes within a song, so it is measured this near.
ANNOTATION_SPAN_S = 5.0
_MELODY = re.compile(r"(?i)melod|vocal|voice|vox|sing|lyric|canto|gesang")
_BACKING = re.compile(r"(?i)back|harm|bg|choir|chorus")


@dataclass
class _Channel:
    """What a synthesiser would remember of a channel, and what has been played on it."""

    is_drums: bool
    program: int = 0
    bend_range: int = 2
    settings: dict[int, int] = field(default_factory=dict)
    down: dict[int, list[float]] = field(default_factory=dict)
    pedalled: list[list[float]] = field(default_factory=list)
    notes: dict[int, list[list[float]]] = field(default_factory=lambda: defaultdict(list))
    controls: list[tuple[float, int, float]] = field(default_factory=list)
    track: int = 0

    def press(self, time_s: float, pitch: int, velocity: int) -> None:
        self.release(time_s, pitch)
        self.down[pitch] = [time_s, time_s + midi.UNRELEASED_S, pitch, velocity]
        self.notes[DRUMS if self.is_drums else self.program].append(self.down[pitch])

    def release(self, time_s: float, pitch: int) -> None:
        # The end of one note may be written after the start of the next.
        if pitch in self.down and self.down[pitch][START] < time_s:
            note = self.down.pop(pitch)
            note[END] = time_s
            if self.settings.get(midi.SUSTAIN, 0) >= 64:
                self.pedalled.append(note)

    def control(self, time_s: float, controller: int, value: int) -> None:
        self.settings[controller] = value
        if controller in (MODULATION, VOLUME, EXPRESSION):
            self.controls.append((time_s, controller, value))
        elif controller in UNREGISTERED:
            self.settings.pop(REGISTERED[0], None)
        elif controller == DATA and all(self.settings.get(number) == 0 for number in REGISTERED):
            self.bend_range = value
        elif controller == midi.SUSTAIN and value < 64:
            for note in self.pedalled:
                note[END] = time_s
            self.pedalled.clear()


def instruments_of(file: midi.MidiFile, *, with_pedal: bool = True) -> list[Instrument]:
    channels = [_Channel(number == midi.DRUM_CHANNEL) for number in range(16)]
    names: dict[int, str] = {}
    is_xg = False
    times_s = file.seconds([tick for tick, *_ in file.events]).tolist()
    for time_s, (_, track, message) in zip(times_s, file.events, strict=True):
        kind, channel = message.type, channels[getattr(message, "channel", 0) % 16]
        if kind == "note_on" and message.velocity:
            channel.track = track
            channel.press(time_s, message.note, message.velocity)
        elif kind in ("note_on", "note_off"):
            channel.release(time_s, message.note)
        elif kind == "control_change" and (with_pedal or message.control != midi.SUSTAIN):
            channel.control(time_s, message.control, message.value)
        elif kind == "pitchwheel":
            channel.controls.append((time_s, BEND, message.pitch / 8192 * channel.bend_range))
        elif kind == "program_change":
            channel.program = message.program
            channel.is_drums |= is_xg and channel.settings.get(BANK) == 127
        elif kind == "track_name":
            names.setdefault(track, message.name)
        elif kind == "sysex" and len(message.data) >= 7:
            # Yamaha's XG and Roland's GS each have a way to put drums on further channels.
            data = message.data
            is_xg |= (data[0], data[2]) == (0x43, 0x4C)
            if (data[0], data[4], data[5] >> 4, data[6]) == (0x41, 0x40, 1, 0x15) and any(
                data[7:8]
            ):
                part = data[5] & 15
                channels[(9, *range(9), *range(10, 16))[part]].is_drums = True
    instruments = []
    for channel in channels:
        name = names.get(channel.track, "")
        is_melody = bool(_MELODY.search(name)) and not _BACKING.search(name)
        controls = np.array(channel.controls).reshape(-1, 3)
        for program, notes in channel.notes.items():
            instruments.append(Instrument(program, np.array(notes), controls, is_melody))
    return instruments


def read(data: bytes, annotations: np.ndarray | None = None, *, with_pedal: bool = True) -> Score:
    """`annotations` is [beat, (seconds, place)]. Without them the tempo map gives the beats.

    There are none before the first note or after the last one's start.
    """
    file = midi.parse(data)
    instruments = instruments_of(file, with_pedal=with_pedal)
    onsets_s = notes_of(instruments)[:, START]
    if annotations is None:
        ticks = [tick for tick, _, m in file.events if m.type == "note_on" and m.velocity]
        beats = counting.notated(file, ticks[0], ticks[-1])
        beats = counting.on_the_notes(beats, onsets_s)
    else:
        beats = counting.annotated(*annotations.T)
        beats = counting.on_the_notes(beats, onsets_s, span_s=ANNOTATION_SPAN_S)
    reach_s = counting.REACH_S
    is_played = (beats.times_s > onsets_s[0] - reach_s) & (beats.times_s < onsets_s[-1] + reach_s)
    return Score(instruments, beats[is_played])
