"""The formats that hold one track in one file. Each function returns the file's bytes."""

import io
import json
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from importlib.metadata import version
from itertools import pairwise
from typing import Any

import mido

#: Ticks to a beat, and the longest beat that a MIDI tempo event can hold, in microseconds.
TICKS = 480
MAX_TEMPO_US = 0xFFFFFF
LEAD_IN_TEMPO_US = 500_000
#: General MIDI's high and low wood block, on its percussion channel.
DOWNBEAT_NOTE, BEAT_NOTE, DRUM_CHANNEL = 76, 77, 9


@dataclass(frozen=True)
class Beats:
    """One track: its row of `tracks`, its real path, and its beats."""

    track: dict[str, Any]
    path: str
    times_s: list[float]
    #: None for a beat whose place in the bar is unknown.
    positions: list[int | None]

    def labels(self) -> Iterator[str]:
        """`bar.beat`, with an upbeat in bar 0; without bars, the beat's number from 1."""
        bar = 0
        for number, position in enumerate(self.positions, start=1):
            bar += position == 1
            yield str(number) if position is None else f"{bar}.{position}"


def plain(beats: Beats) -> bytes:
    """Seconds, then a tab and the place in the bar where it is known."""
    rows = zip(beats.times_s, beats.positions, strict=True)
    return "".join(f"{t:.4f}\n" if at is None else f"{t:.4f}\t{at}\n" for t, at in rows).encode()


def sonic_visualiser(beats: Beats) -> bytes:
    """Seconds and a label. The label is quoted, since 1.10 is not 1.1."""
    rows = zip(beats.times_s, beats.labels(), strict=True)
    return "".join(f'{time:.4f},"{label}"\n' for time, label in rows).encode()


def audacity(beats: Beats) -> bytes:
    """Point labels: a start, the same end, and a text."""
    rows = zip(beats.times_s, beats.labels(), strict=True)
    return "".join(f"{time:.6f}\t{time:.6f}\t{label}\n" for time, label in rows).encode()


def jams(beats: Beats) -> bytes:
    """One annotation in the `beat` namespace."""
    track = beats.track
    duration_s = max(track["duration_s"], *beats.times_s)
    data = [
        {"time": round(time, 6), "duration": 0.0, "value": at, "confidence": track["confidence"]}
        for time, at in zip(beats.times_s, beats.positions, strict=True)
    ]
    about = {
        "annotation_tools": f"beatquorum {version('beatquorum')}",
        "data_source": "manual correction" if track["selected"] == "corrected" else "program",
    }
    document = {
        "file_metadata": {
            "title": track["title"] or "",
            "artist": track["artist"] or "",
            "release": track["album"] or "",
            "duration": duration_s,
            "identifiers": {"beatquorum": track["track_id"]},
            "jams_version": "0.3.4",
        },
        "annotations": [
            {
                "namespace": "beat",
                "time": 0.0,
                "duration": duration_s,
                "annotation_metadata": about,
                "data": data,
                "sandbox": {
                    name: track[name] for name in ("bpm", "mma_bits", "difficulty", "selected")
                },
            }
        ],
        "sandbox": {},
    }
    return (json.dumps(document, indent=1) + "\n").encode()


def midi(beats: Beats) -> bytes:
    """A tempo map in which every beat falls on a quarter note, with a click on each."""
    # Each beat is rounded from the start of the file, not from the last, so nothing drifts.
    times_us = [round(time * 1e6) for time in beats.times_s]
    lead_in = max(1, round(times_us[0] / LEAD_IN_TEMPO_US)) if times_us[0] else 0
    events: list[tuple[int, Any]] = []
    quarters: list[int] = []
    quarter = 0
    for start_us, end_us in pairwise([0, *times_us]):
        # The lead-in takes whole quarters, and so does a rest too long for one.
        count = lead_in if not quarters else -(-(end_us - start_us) // MAX_TEMPO_US)
        marks = [start_us + (end_us - start_us) * part // (count or 1) for part in range(count + 1)]
        for before, after in pairwise(marks):
            events.append((quarter * TICKS, mido.MetaMessage("set_tempo", tempo=after - before)))
            quarter += 1
        quarters.append(quarter)
    events += _time_signatures(quarters, beats.positions)
    clicks = []
    for at, position in zip(quarters, beats.positions, strict=True):
        note = {"note": DOWNBEAT_NOTE if position == 1 else BEAT_NOTE, "channel": DRUM_CHANNEL}
        clicks.append((at * TICKS, mido.Message("note_on", velocity=100, **note)))
        clicks.append((at * TICKS + TICKS // 8, mido.Message("note_off", **note)))
    file = io.BytesIO()
    mido.MidiFile(ticks_per_beat=TICKS, tracks=[_midi_track(events), _midi_track(clicks)]).save(
        file=file
    )
    return file.getvalue()


def drum_track(hits: Iterable[tuple[float, int, float]]) -> bytes:
    """A MIDI file of (time, General MIDI drum, strength), a millisecond to the tick."""
    events = []
    for time_s, drum, strength in hits:
        note, tick = {"note": drum, "channel": DRUM_CHANNEL}, round(1000 * time_s)
        events.append((tick, mido.Message("note_on", velocity=round(27 + 100 * strength), **note)))
        events.append((tick + 30, mido.Message("note_off", **note)))
    file = io.BytesIO()
    mido.MidiFile(ticks_per_beat=LEAD_IN_TEMPO_US // 1000, tracks=[_midi_track(events)]).save(
        file=file
    )
    return file.getvalue()


def _time_signatures(quarters: list[int], positions: list[int | None]) -> list[tuple[int, Any]]:
    """A signature wherever the bar's length changes. The lead-in and any upbeat are one bar."""
    downbeats = [at for at, position in zip(quarters, positions, strict=True) if position == 1]
    starts = sorted({0, *(downbeats or quarters[:1])})
    lengths = [end - start for start, end in pairwise(starts)]
    lengths.append(lengths[-1] if len(downbeats) > 1 else 4)
    return [
        (
            start * TICKS,
            mido.MetaMessage("time_signature", numerator=min(length, 255), denominator=4),
        )
        for start, length, before in zip(starts, lengths, [None, *lengths], strict=False)
        if length != before
    ]


def _midi_track(events: list[tuple[int, Any]]) -> Any:
    events = sorted(events, key=lambda event: event[0])
    ticks = [0, *(tick for tick, _ in events)]
    return mido.MidiTrack(
        message.copy(time=tick - before)
        for (tick, message), before in zip(events, ticks, strict=False)
    )


#: Each format's suffix and writer. Rekordbox, which holds all tracks in one file, is apart.
PER_TRACK: dict[str, tuple[str, Callable[[Beats], bytes]]] = {
    "beats": (".beats", plain),
    "csv": (".csv", sonic_visualiser),
    "jams": (".jams", jams),
    "audacity": (".txt", audacity),
    "midi": (".mid", midi),
}
