"""All the music that the shipped weights learn from, as the networks hear it.

Each sound is analysed once, and kept in the work folder as `heard/KIND/NAME.npz`.
"""

import json
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import torch
from numpy.typing import NDArray

from ..flows.pipeline import Source
from ..ops import extract, filters
from ..ops.framing import LOW_BAND_STEP, SAMPLE_RATE
from ..ops.series import Series
from ..tracker.validation import make_options
from . import midi_labels, recordings
from .examples import Example
from .recordings import Recording

#: How often a genre's clips are drawn: more for hard genres, and for thin ones that are common.
GENRE_WEIGHTS = {
    "short": 0.6,
    "disco": 0.6,
    "country": 0.9,
    "pop": 1.1,
    "classical": 1.2,
    "assorted": 1.2,
    "metal": 1.4,
    "spcup": 1.4,
    "hiphop": 2.0,
    "reggae": 2.0,
    "rock": 2.0,
}
#: Rendered music is plentiful and has natural tempi, so it is stretched less than recordings.
RENDERED_STRETCH = 0.25
#: For each kind of recording or of rendered music, its share of what is drawn.
Shares = Mapping[str, float]


@dataclass(frozen=True)
class Piece:
    """An example, and where to find the rest of what is known of it."""

    example: Example
    heard: Path
    #: The file with its harmony, if it was rendered from notes.
    notes: Path | None = None

    def low_band(self) -> Series:
        with np.load(self.heard) as arrays:
            return Series(arrays["low_band"].astype(np.float32), 0, LOW_BAND_STEP / SAMPLE_RATE)


@dataclass(frozen=True)
class Corpus:
    data: Path
    work: Path

    @property
    def rendered(self) -> Path:
        return self.work / "rendered"

    def pieces(self, shares: Shares, unheard_fold: int | None = None) -> list[Piece]:
        """Those of each kind, with weights that add up to its share."""
        every = []
        for kind, share in shares.items():
            is_recorded = kind in (recordings.CLIPS, recordings.SONGS)
            pieces = list(self._recorded(kind, unheard_fold) if is_recorded else self._made(kind))
            total = sum(piece.example.weight for piece in pieces)
            for piece in pieces:
                weight = piece.example.weight * share / total
                every.append(replace(piece, example=replace(piece.example, weight=weight)))
        return every

    def of_recording(self, recording: Recording) -> Piece:
        heard = self._heard("recorded", recording.file)
        weight = GENRE_WEIGHTS.get(recording.genre, 1.0)
        is_song = recording.kind == recordings.SONGS
        example = Example(_level(heard), recording.labels(), weight, is_also_slowed=is_song)
        return Piece(example, heard)

    def _recorded(self, kind: str, unheard_fold: int | None) -> Iterator[Piece]:
        for recording in recordings.for_training(self.data):
            is_of_kind = (recording.kind == recordings.SONGS) == (kind == recordings.SONGS)
            if is_of_kind and (unheard_fold is None or recording.fold != unheard_fold):
                piece = self.of_recording(recording)
                if piece.example.has_beats:
                    yield piece

    def _made(self, kind: str) -> Iterator[Piece]:
        for sound in sorted((self.rendered / kind).glob("[0-9]*.flac")):
            if not sound.with_suffix(".json").exists():
                continue
            facts = json.loads(sound.with_suffix(".json").read_bytes())
            with np.load(notes := sound.with_suffix(".npz")) as arrays:
                labels = midi_labels.trusted(arrays["times_s"], arrays["places"], facts)
                beatless_s = arrays.get("beatless_s", np.empty((0, 2)))
            if labels:
                heard = self._heard(kind, sound)
                example = Example(
                    _level(heard),
                    labels.beats,
                    labels.weight,
                    beatless_s,
                    labels.may_be_halved,
                    RENDERED_STRETCH,
                )
                yield Piece(example, heard, notes)

    def _heard(self, kind: str, sound: Path) -> Path:
        def analyse(file: Path) -> None:
            signal = next(Source(sound).pieces(make_options()))
            samples = torch.from_numpy(signal.samples)
            low_band = filters.low_band(samples[None] / (samples.square().mean().sqrt() + 1e-9))
            with file.open("wb") as out:
                np.savez(out, level=extract.fine_level(signal), low_band=low_band[0].half().numpy())

        return kept(self.work / "heard" / kind / f"{sound.stem}.npz", analyse)


def _level(heard: Path) -> NDArray[np.uint8]:
    with np.load(heard) as arrays:
        level: NDArray[np.uint8] = arrays["level"]
    return level


def kept(file: Path, make: Callable[[Path], object]) -> Path:
    """That file, which `make` writes unless it is there. It appears whole or not at all."""
    if not file.exists():
        file.parent.mkdir(parents=True, exist_ok=True)
        unfinished = file.with_name(f".{file.name}.part")
        make(unfinished)
        unfinished.replace(file)
    return file
