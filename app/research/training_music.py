"""Which of a store's tracks `train` learns from and is tested on, and reading them."""

import hashlib
import logging
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from itertools import pairwise
from pathlib import PurePath

import numpy as np
import pyarrow.compute as pc

from ...flows import pipeline
from ...ops import extract
from ...ops.framing import FINE_FRAME_S
from ...storage import paths
from ...storage.audio.identity import hash_of
from ...storage.errors import AudioError, BeatquorumError
from ...storage.identifying import Identifier
from ...storage.store import reader
from ...storage.store.folder import StoreFolder
from ...storage.store.part import Row
from ...storage.store.schema import CORRECTED, CORRECTION
from ...tracker.records import BeatSequence
from ...tracker.validation import make_options
from ...training.examples import Example
from . import cases

MIN_TRACKS = 5
HELD_BACK_SHARE = 0.25
#: Long tracks are cut into pieces of this length, and at most this many are held, in about 0.5 GB.
PIECE_S, MAX_PIECES = 60, 1800
#: A track that the committee labels itself must be this sure, and counts for less.
AGREED_CONFIDENCE, AGREED_WEIGHT = 0.9, 0.3
_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Labelled:
    track: Row
    beats: BeatSequence
    span_s: tuple[float, float] = (0.0, np.inf)
    weight: float = 1.0


def annotated(folder: StoreFolder) -> list[Labelled]:
    """One sequence for each recording: its correction, or else its ground truth."""
    found = {}
    for case in cases.load(folder):
        if own := case.of_kind(CORRECTION) or case.of_kind("truth"):
            span_s = (own[0].start_s, own[0].end_s)
            found[case.track["audio_hash"]] = Labelled(case.track, own[0].marks, span_s)
    if len(found) < MIN_TRACKS:
        raise BeatquorumError(
            f"Training needs at least {MIN_TRACKS} annotated or corrected "
            "tracks, and the store has "
            f"{len(found)}; make some with `beatquorum edit` or `beatquorum annotations add DIR`."
        )
    beatless = (pc.field("selected") == CORRECTED) & (pc.field("status") == "no_beat")
    for track in folder.read("tracks", where=beatless).to_pylist():
        found[track["audio_hash"]] = Labelled(track, cases.NO_BEATS)
    return list(found.values())


def _album(track: Row) -> str:
    return str(
        (track["album"] and (PurePath(track["path"]).parent, track["album"])) or track["audio_hash"]
    )


def split(labelled: list[Labelled]) -> tuple[list[Labelled], list[Labelled]]:
    """By a hash, so that a track stays on its side as more are added. Albums stay together."""

    def order(one: Labelled) -> tuple[bool, bytes, str]:
        draw = hashlib.sha256(_album(one.track).encode()).digest()
        return not len(one.beats.times_s), draw, one.track["audio_hash"]

    ordered = sorted(labelled, key=order)
    count = max(2, round(HELD_BACK_SHARE * sum(len(one.beats.times_s) > 0 for one in ordered)))
    while count < len(ordered) // 2 and order(ordered[count])[:2] == order(ordered[count - 1])[:2]:
        count += 1
    return ordered[count:], ordered[:count]


def agreed(folder: StoreFolder, count: int, taken: list[Labelled]) -> list[Labelled]:
    hashes = {one.track["audio_hash"] for one in taken}
    found: list[Labelled] = []
    ranked = reader.rank(folder, limit=count + len(taken), easiest=True, by="confidence")
    for track in ranked.to_pylist() if count else ():
        is_sure = track["difficulty"] == "easy" and (track["confidence"] or 0) >= AGREED_CONFIDENCE
        if (
            is_sure
            and track["n_beats"]
            and track["audio_hash"] not in hashes
            and len(found) < count
        ):
            hashes.add(track["audio_hash"])
            beats = reader.rows_of(folder, "beats", track)["time_s"].to_numpy()
            found.append(Labelled(track, BeatSequence(beats), weight=AGREED_WEIGHT))
    return found


def others(folder: StoreFolder, taken: list[Labelled]) -> list[Labelled]:
    """The recordings that have a beat and are not among those, in an order that is as good as
    random. Their beats are not read."""
    hashes = {one.track["audio_hash"] for one in taken}
    tracks = folder.read("tracks", where=pc.field("status") == "ok").to_pylist()
    by_hash = {track["audio_hash"]: track for track in tracks if track["audio_hash"] not in hashes}
    return [Labelled(by_hash[key], cases.NO_BEATS) for key in sorted(by_hash)]


def examples(
    labelled: list[Labelled], report: Callable[[str, int, int], None], n_pieces: int = MAX_PIECES
) -> list[list[Example]]:
    """For each track that can be read, its pieces: no more than `n_pieces` in all."""
    found, most = [], max(1, n_pieces // max(1, len(labelled)))
    for number, one in enumerate(labelled[:MAX_PIECES]):
        report("Reading", number, len(labelled))
        try:
            pieces = list(_pieces(one))
        except AudioError as error:
            _log.warning("Left out %s. %s", one.track["path"], error)
            continue
        if pieces:
            count = min(most, len(pieces))
            pieces = [pieces[int((at + 0.5) * len(pieces) / count)] for at in range(count)]
            found.append([replace(p, weight=one.weight / len(pieces) ** 0.5) for p in pieces])
    return found


def _pieces(one: Labelled) -> Iterator[Example]:
    path, times_s = paths.from_columns(one.track), one.beats.times_s
    for signal in pipeline.Source(path).pieces(make_options()):
        level = extract.fine_level(signal)
        first, last = ((np.array(one.span_s) - signal.start_s) / FINE_FRAME_S).clip(0, len(level))
        count = max(1, round((last - first) * FINE_FRAME_S / PIECE_S))
        edges = np.linspace(first, last, count + 1).astype(np.int64)
        for start, end in pairwise(edges):
            own_s = times_s - signal.start_s - start * FINE_FRAME_S
            inside = (own_s >= 0) & (own_s < (end - start) * FINE_FRAME_S)
            if end - start > 100 and (inside.sum() > 3 or not len(times_s)):
                places = one.beats.bar_positions
                marks = BeatSequence(own_s[inside], None if places is None else places[inside])
                yield Example(level[start:end].copy(), marks)
    if hash_of(one.track) not in Identifier(first_release=True).read(path)[1].hashes:
        raise AudioError("Its audio has changed since the last run.")
