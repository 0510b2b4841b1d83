"""From audio to an `Analysis`: decode, features, members, selection. No Prefect, and no store.

Audio is taken in overlapping pieces, so memory does not grow with a file's length.
"""

import os
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
import torch
from numpy.typing import ArrayLike

from ..ops import extract, resample
from ..ops.extract import Signal
from ..ops.features import Events, Features
from ..ops.framing import SAMPLE_RATE
from ..storage.audio import samples
from ..storage.audio.reading import AudioFile, open_audio
from ..storage.audio.samples import Mono
from ..storage.symbolic.performance import Performance
from ..storage.symbolic.reading import read_performance
from ..tracker import bars, committee, passages, retrack, salience, selection, synthesis, validation
from ..tracker.committee import CommitteeResult
from ..tracker.kernel import Floats
from ..tracker.members import UNAIDED
from ..tracker.options import Options
from ..tracker.records import Analysis, BeatSequence
from .devices.client import Client
from .errors import MembersError
from .members import asking

#: Nearly every song is one piece.
PIECE_S = 600
OVERLAP_S = 40

#: Where tensors are computed: on a device in this process, or on those that a client reaches.
Where = torch.device | Client

# glibc keeps freed memory in proportion to the largest block that it has seen freed, up to 32 MiB.
# Without this one, each short track's arrays would go back to the system and be faulted in again.
np.empty(32_000_000, np.uint8)


@dataclass
class Source:
    """A file, or samples or a performance in memory. Reading it fills in the rest."""

    path: str | os.PathLike[str] | None = None
    samples: ArrayLike | None = None
    sample_rate: float | None = None
    #: The beats of outside members, by name.
    external: Mapping[str, Floats] = field(default_factory=dict)
    tags: Mapping[str, str | float | None] = field(default_factory=dict)
    duration_s: float = 0.0
    warning: str | None = None
    #: Of a MIDI or match file.
    performance: Performance | None = None
    events: Events | None = None
    #: Gives an open file's blocks. A run takes its hashes and fingerprint on the way.
    blocks_of: Callable[[AudioFile], Iterable[Mono]] = AudioFile.blocks
    #: The members that are not built in, and have failed on one of its pieces.
    failed: set[str] = field(default_factory=set)

    def pieces(self, options: Options, *, native_rate: bool = False) -> Iterator[Signal]:
        """Decode. With `native_rate`, resampling is left to the device where it can do it."""
        self.failed.clear()
        if self.path is None and self.performance is None:
            mono, rate, self.warning = samples.from_array(self.samples, self.sample_rate)
            self.duration_s = len(mono) / rate
            blocks = (mono[at : at + (1 << 20)] for at in range(0, len(mono), 1 << 20))
            yield from _cut(blocks, rate, native_rate)
            return
        if performance := (self.performance if self.path is None else read_performance(self.path)):
            self.performance, self.tags = performance, performance.tags
            self.duration_s = performance.notes.end_s + synthesis.RELEASE_S
            self.events, notes = salience.weigh(performance.notes, options)
            yield from _cut(synthesis.play(notes, SAMPLE_RATE), SAMPLE_RATE, False)
            return
        assert self.path
        with open_audio(self.path) as audio:
            self.tags = audio.tags
            yield from _cut(self.blocks_of(audio), audio.rate, native_rate)
            self.duration_s, self.warning = audio.duration_s, audio.warning

    def completed(
        self,
        features: Features,
        options: Options,
        client: Client | None,
        on_wait: Callable[[], Any],
    ) -> Features:
        """A piece's features, with the answers of the members that are not built in, and with the
        notes themselves if the source is a performance."""
        if options.own_members:
            piece = Signal(features.audio.values, SAMPLE_RATE, features.start_s)
            on_device = client.beat_this if client else None
            answers = asking.ask(piece, options, on_device, on_wait, self.failed)
            self.failed |= {name for name, answer in answers.items() if isinstance(answer, str)}
            features = replace(features, answers=answers)
        if self.events is None:
            return features
        return extract.with_events(features, self.events, validation.front_end(options))


def _cut(blocks: Iterable[Mono], rate: int, native_rate: bool) -> Iterator[Signal]:
    blocks = samples.centred(blocks, rate)
    if not (native_rate and rate > SAMPLE_RATE and resample.device_can_take(rate)):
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
    held = [np.concatenate(held)]  # Frees the blocks before the piece is worked on.
    yield Signal(held[0], rate, start_s)


def features_of(
    source: Source,
    options: Options,
    device: Where = extract.CPU,
    on_wait: Callable[[], Any] = lambda: None,
) -> Iterator[Features]:
    """The features of each piece in turn."""
    settings = validation.front_end(options)
    for piece in source.pieces(options):
        if isinstance(device, Client):
            yield source.completed(device.submit(piece, settings)(), options, device, on_wait)
        else:
            [features] = extract.extract([piece], settings, device=device)
            yield source.completed(features, options, None, on_wait)


def onsets_of(pieces: Iterable[Features], options: Options) -> Floats:
    """The audible onsets of a whole source."""
    found = np.empty(0)
    for features in pieces:
        join_s = features.start_s + OVERLAP_S / 2 if features.start_s else -1.0
        own = passages.audible_onsets_s(features, options)
        found = np.append(found[found < join_s], own[own >= join_s])
    return found.round(committee.DECIMALS)


def warm_up(options: Options) -> None:
    """Load all the code, and compile it if this is the first time. Users' is left alone."""
    options = validation.without_own_members(options)
    clicks = (np.arange(12 * SAMPLE_RATE) % (SAMPLE_RATE // 2) < 50).astype(np.float32)
    analyze(Source(samples=clicks, sample_rate=SAMPLE_RATE), options)


def analyze(
    source: Source,
    options: Options,
    *,
    device: Where = extract.CPU,
    on_progress: Callable[[], Any] = lambda: None,
) -> Analysis:
    """Analyse one source."""
    return select_beats(source, run_committee(source, options, device, on_progress), options)


def run_committee(
    source: Source,
    options: Options,
    device: Where = extract.CPU,
    on_progress: Callable[[], Any] = lambda: None,
) -> CommitteeResult:
    """What the members make of the whole source."""
    piece_results = []
    for features in features_of(source, options, device, on_progress):
        piece_results.append(committee.track(features, options, source.external))
        on_progress()
    return committee.join(piece_results)


def select_beats(source: Source, result: CommitteeResult, options: Options) -> Analysis:
    """The result, once the whole source has been heard."""
    validation.check_given(options.given_s, source.duration_s)
    if not result.candidates:
        name, error = next(iter(result.errors.items()))
        failure = MembersError(f"Every member failed on it ({name}: {error.rstrip('.')}).")
        failure.errors = result.errors
        raise failure
    analysis = selection.analysis_of(replace(result, end_s=source.duration_s), options)
    notated = source.performance.notated if source.performance else None
    return replace(
        analysis, warning=source.warning, notated=notated, activations=result.activations
    )


def analyze_range(
    source: Source,
    options: Options,
    device: Where,
    span_s: tuple[float, float],
    kept: BeatSequence | None,
) -> Analysis:
    """Track one stretch from the given beats. Outside it, keep `kept` or the automatic beats."""
    validation.check_range(options, span_s)
    unled = replace(options, given_s=(), is_count_in=False)
    piece_results, near = [], []
    for features in features_of(source, options, device):
        piece_results.append(committee.track(features, unled))
        if features.start_s < span_s[1] and features.end_s > span_s[0]:
            near.append(features)
    analysis = select_beats(source, result := committee.join(piece_results), unled)
    validation.check_given((*options.given_s, span_s[0]), source.duration_s)
    kept = kept or BeatSequence(analysis.beats, analysis.bar_positions)
    beats_s = retrack.retrack(near, options, kept.times_s, span_s)
    analysis = selection.with_beats(analysis, beats_s, analysis.selected)
    analysis = selection.with_bars(
        analysis, bars.places(beats_s, result.evidence, options), options
    )
    if kept.bar_positions is None or options.is_count_in:
        return analysis
    return replace(analysis, bar_positions=retrack.carry_bars(kept, beats_s, span_s))


def analyze_each(
    sources: Iterable[Source],
    options: Options,
    client: Client | None,
    on_work: Callable[[Source], Any] = lambda source: None,
) -> Iterator[tuple[Source, Analysis | Exception]]:
    """Each source in turn with its analysis, or with the exception that it raised.

    `on_work` is called with the source that is being worked on, as a sign of life.
    """
    if client is None:
        for source in sources:
            yield source, _on_cpu(source, options, on_work)
        return
    heard: list[CommitteeResult] = []
    is_spoilt = False
    for source, step in _one_piece_ahead(_submitted(sources, options, client, on_work)):
        on_work(source)
        result: Analysis | Exception | None = step if isinstance(step, Exception) else None
        try:
            if callable(step):
                features = source.completed(step(), options, client, partial(on_work, source))
                heard.append(committee.track(features, options, source.external))
                is_spoilt |= bool(heard[-1].errors.keys() - options.own_names)
            elif not (result or is_spoilt):
                result = select_beats(source, committee.join(heard), options)
        except Exception:
            is_spoilt = True
        if not callable(step):
            # No file or member is blamed for what was made of a device's features.
            yield source, result or _on_cpu(source, options, on_work)
            heard, is_spoilt = [], False


def _on_cpu(
    source: Source, options: Options, on_work: Callable[[Source], Any]
) -> Analysis | Exception:
    on_work(source)
    try:
        return analyze(source, options, on_progress=partial(on_work, source))
    except Exception as error:
        return error


#: A source with what waits for a piece's features; or, at its end, with any error in decoding it.
_Step = tuple[Source, Callable[[], Features] | Exception | None]


def _submitted(
    sources: Iterable[Source], options: Options, client: Client, on_work: Callable[[Source], Any]
) -> Iterator[_Step]:
    settings = validation.front_end(options)
    # The causal members and users' own listen to the samples themselves.
    native_rate = not (options.own_members or set(options.members) & set(UNAIDED))
    for source in sources:
        on_work(source)
        try:
            for piece in source.pieces(options, native_rate=native_rate):
                yield source, client.submit(piece, settings, partial(on_work, source))
                on_work(source)
        except Exception as error:
            yield source, error
        else:
            yield source, None


def _one_piece_ahead(steps: Iterable[_Step]) -> Iterator[_Step]:
    """So the device has one piece while this core tracks the one before and decodes the next."""
    held: list[_Step] = []
    for step in steps:
        if callable(step[1]):
            yield from held
            held.clear()
        held.append(step)
    yield from held
