"""The kinds of excerpt, and making them into a folder."""

import io
import json
import logging
import random
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import soundfile

from ...ops.framing import SAMPLE_RATE as RATE
from ...storage import open_files
from ...storage.errors import InputError, InstallError
from .excerpts import Excerpt, Unusable, first_usable
from .kinds import beatless, events, grooves, metronomes, midi_songs, performances
from .materials import Materials

PEAK = 0.7
log = logging.getLogger(__name__)


class Kind(NamedTuple):
    #: How many are made for the shipped weights.
    size: int
    make: Callable[[int, Materials], Excerpt]


def _seeded(
    name: str, size: int, make: Callable[[random.Random, Materials], Excerpt]
) -> dict[str, Kind]:
    def numbered(number: int, materials: Materials) -> Excerpt:
        rng = random.Random(f"{name} {number}")
        return first_usable(lambda: make(rng, materials))

    return {name: Kind(size, numbered)}


KINDS = {
    # Three rounds of the 2,564 songs.
    "midi-songs": Kind(7692, midi_songs.excerpt),
    **_seeded("beatless", 400, beatless.excerpt),
    **_seeded("classical", 1000, performances.classical),
    **_seeded("events", 700, events.excerpt),
    **_seeded("grooves", 700, grooves.excerpt),
    **_seeded("electronic", 240, grooves.electronic),
    **_seeded("other_bars", 200, grooves.other_bars),
    **_seeded("metronome", 70, metronomes.accented),
    **_seeded("clicks", 25, metronomes.plain),
    **_seeded("drums", 200, performances.drums),
    **_seeded("pop_piano", 40, performances.pop_piano),
}


def _put(file: Path, content: bytes) -> None:
    """The file appears whole."""
    unfinished = file.with_name(f".{file.name}.part")
    unfinished.write_bytes(content)
    open_files.replace(unfinished, file)


def _put_facts(stem: Path, facts: dict[str, Any]) -> None:
    rounded = json.loads(json.dumps(facts), parse_float=lambda text: round(float(text), 3))
    _put(stem.with_suffix(".json"), json.dumps(rounded).encode())


def save(excerpt: Excerpt, stem: Path) -> None:
    sound, labels = io.BytesIO(), io.BytesIO()
    scaled = excerpt.sound * (PEAK / np.abs(excerpt.sound).max())
    soundfile.write(sound, scaled, RATE, "PCM_16", format="FLAC")
    arrays: dict[str, Any] = excerpt.labels
    np.savez_compressed(labels, **arrays)
    _put(stem.with_suffix(".flac"), sound.getvalue())
    _put(stem.with_suffix(".npz"), labels.getvalue())
    _put_facts(stem, excerpt.facts)


def _make(kind: str, number: int, materials: Materials, stem: Path) -> None:
    stem.parent.mkdir(parents=True, exist_ok=True)
    names = {"kind": kind, "number": number, "song": f"{kind} {number}"}
    try:
        excerpt = KINDS[kind].make(number, materials)
    except Unusable as reason:
        _put_facts(stem, names | {"skipped": str(reason)})
    else:
        save(excerpt._replace(facts=names | excerpt.facts), stem)
    log.info("%s/%s", kind, stem.name)


def render(data: Path, out: Path, counts: Mapping[str, int] | None = None) -> dict[str, list[Path]]:
    """Make so many excerpts of each of those kinds in `out/KIND`, and return their FLAC files.

    By default it makes all of `KINDS`. The kinds take turns, so that each has its share at any
    time. What is finished is kept, so a run can be stopped and started again.
    """
    if counts is None:
        counts = {name: kind.size for name, kind in KINDS.items()}
    for kind in counts:
        if kind not in KINDS:
            raise InputError(
                f"No kind of excerpt is called {kind}; choose from {', '.join(KINDS)}."
            )
    turns = sorted((at / count, kind, at) for kind, count in counts.items() for at in range(count))
    materials = Materials(data)
    sounds: dict[str, list[Path]] = {kind: [] for kind in counts}
    failures = []
    for _, kind, number in turns:
        stem = out / kind / f"{number:05d}"
        if not stem.with_suffix(".json").exists():
            try:
                _make(kind, number, materials, stem)
            except (InputError, InstallError, OSError):
                raise
            except Exception as error:
                # One strange song must not end hours of unattended work.
                error.add_note(f"It was making {stem}.")
                failures.append(error)
        if stem.with_suffix(".flac").exists():
            sounds[kind].append(stem.with_suffix(".flac"))
    if failures:
        raise ExceptionGroup("Some excerpts failed; the next run tries them again.", failures)
    return sounds
