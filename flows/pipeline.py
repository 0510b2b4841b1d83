"""From audio to an `Analysis`: decode, features, members, verdict. No Prefect, and no store.

Audio is taken in overlapping pieces, so memory does not grow with a file's length.
"""

import os
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import torch
from numpy.typing import ArrayLike

from beatquorum.ops import extract, resample
from beatquorum.ops.extract import Signal
from beatquorum.ops.features import Features
from beatquorum.ops.grid import SAMPLE_RATE
from beatquorum.storage import samples
from beatquorum.storage.audio import open_audio
from beatquorum.storage.errors import AudioError
from beatquorum.storage.samples import Mono
from beatquorum.tracker import choices, committee, verdict
from beatquorum.tracker.committee import Hearing
from beatquorum.tracker.options import Options
from beatquorum.tracker.records import Analysis

#: Nearly every song is one piece.
PIECE_S = 600
OVERLAP_S = 40


@dataclass
class Source:
    """A file, or samples in memory. Reading it fills in the rest."""

    path: str | os.PathLike[str] | None = None
    samples: ArrayLike | None = None
    sample_rate: float | None = None
    tags: dict[str, str | None] = field(default_factory=dict)
    audio_hash: str | None = None
    duration_s: float = 0.0
    warning: str | None = None

    def pieces(self, *, native_rate: bool = False) -> Iterator[Signal]:
        """Decode. With `native_rate`, resampling is left to the device where it can do it."""
        if self.path is None:
            mono, rate, self.warning = samples.from_array(self.samples, self.sample_rate)
            self.duration_s = len(mono) / rate
            blocks = (mono[at : at + (1 << 20)] for at in range(0, len(mono), 1 << 20))
            yield from _cut(blocks, rate, native_rate)
            return
        with open_audio(self.path) as audio:
            self.tags = audio.tags
            yield from _cut(audio.blocks(), audio.rate, native_rate)
            self.duration_s, self.warning = audio.duration_s, audio.warning
            self.audio_hash = audio.fingerprint()


def _cut(blocks: Iterable[Mono], rate: int, native_rate: bool) -> Iterator[Signal]:
    if not (native_rate and resample.device_can_take(rate)):
        blocks, rate = resample.on_host(blocks, rate), SAMPLE_RATE
    held: list[Mono] = [np.zeros(0, dtype=np.float32)]
    count, start_s = 0, 0
    for block in blocks:
        held.append(block)
        count += len(block)
        # Hold one more overlap back, so that the last piece has enough of its own to go by.
        while count > (PIECE_S + OVERLAP_S) * rate:
            whole = np.concatenate(held)
            held = [whole[(PIECE_S - OVERLAP_S) * rate :].copy()]
            yield Signal(whole[: PIECE_S * rate], rate, start_s)
            count, start_s = len(held[0]), start_s + PIECE_S - OVERLAP_S
    yield Signal(np.concatenate(held), rate, start_s)


def features_of(source: Source, options: Options, device: torch.device) -> Iterator[Features]:
    """The features of each piece in turn."""
    settings = choices.front_end(options)
    for piece in source.pieces(native_rate=device.type != "cpu"):
        yield from extract.extract([piece], settings, device=device)


def analyze(
    source: Source,
    options: Options,
    *,
    device: torch.device = extract.CPU,
    on_progress: Callable[[], Any] = lambda: None,
) -> Analysis:
    """Analyse one source."""
    hearings = []
    for features in features_of(source, options, device):
        hearings.append(committee.hear(features, options))
        on_progress()
    return conclude(source, hearings)


def conclude(source: Source, hearings: list[Hearing]) -> Analysis:
    """The result, once the whole source has been heard."""
    hearing = committee.join(hearings)
    if not hearing.candidates:
        name, error = next(iter(hearing.errors.items()))
        raise AudioError(f"Every member failed on it ({name}: {error}).")
    analysis = verdict.judge(replace(hearing, end_s=source.duration_s))
    return replace(analysis, warning=source.warning)


def analyze_together(
    sources: Sequence[Source],
    options: Options,
    *,
    device: torch.device,
    threads: int,
    on_progress: Callable[[], Any] = lambda: None,
) -> list[Analysis | Exception]:
    """The accelerator's way: threads decode a piece of every source, the device takes all the
    pieces as a batch, and threads track them. A source that fails yields its exception."""
    settings = choices.front_end(options)
    readers = {index: source.pieces(native_rate=True) for index, source in enumerate(sources)}
    hearings: list[list[Hearing]] = [[] for _ in sources]
    results: dict[int, Analysis | Exception] = {}

    def advance(index: int) -> Signal | None:
        try:
            if (piece := next(readers[index], None)) is None:
                results[index] = conclude(sources[index], hearings[index])
        except Exception as error:
            piece, results[index] = None, error
        on_progress()
        return piece

    with ThreadPoolExecutor(threads) as pool:
        while pending := [index for index in readers if index not in results]:
            decoded = zip(pending, pool.map(advance, pending), strict=True)
            pieces = {index: piece for index, piece in decoded if piece is not None}
            batch = extract.extract(list(pieces.values()), settings, device=device, batched=True)
            heard = pool.map(lambda features: committee.hear(features, options), batch)
            for index, hearing in zip(pieces, heard, strict=True):
                hearings[index].append(hearing)
    return [results[index] for index in readers]
