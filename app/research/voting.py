"""Letting other programs' beats vote with the stored candidates, without the audio."""

from collections import defaultdict
from collections.abc import Collection, Mapping
from dataclasses import replace

import numpy as np

from ...storage.store import annotations, member_beats, writer
from ...storage.store.part import Part, Row
from ...storage.store.rows import grid_from
from ...tracker.members import is_fitted_committee
from ...tracker.records import Analysis


def vote_again(part: Part, ids: Collection[str]) -> None:
    """Bring those tracks' agreement up to date with their outside members, with no audio.

    MaxMA chooses again at once. Consensus, grids, bars and confidence need the audio, so the tracks
    are also marked for the next run.
    """
    from ...evaluation.agreement import mutual_agreement
    from ...tracker import selection

    annotations.uncover(part, ids)
    tracks = {key: part.tracks[key] for key in ids if part.tracks[key]["status"] == "ok"}
    hashes = {key: track["audio_hash"] for key, track in tracks.items()}
    # A row of `candidates` does not say whether it came from a beat file or from a user's code.
    annotated = (*part.rows("annotations", tracks), *part.rows("annotation_history", tracks))
    from_files = {(row["track_id"], row["source"]) for row in annotated if row["kind"] == "member"}
    external = member_beats.by_track(part.rows("annotations", tracks), hashes)
    stored: dict[str, dict[str, list[Row]]] = defaultdict(lambda: defaultdict(list))
    for table in ("candidates", "beats", "grids", "segments"):
        for row in part.rows(table, tracks):
            stored[row["track_id"]][table].append(row)
    changes = []
    for key, track in tracks.items():
        own = [row for row in stored[key]["candidates"] if (key, row["member"]) not in from_files]
        candidates = {row["member"]: np.array(row["times_s"]) for row in own if not row["error"]}
        candidates |= external[key]
        agreement = mutual_agreement(candidates, duration_s=track["duration_s"])
        analysis = selection.by_maxma(candidates, agreement)
        if track["selected"] in ("consensus", analysis.selected):
            beats_s = np.array([row["time_s"] for row in stored[key]["beats"]])
            analysis = _with_stored_grid(
                selection.with_beats(analysis, beats_s, track["selected"]), track, stored[key]
            )
        segments = zip(analysis.segments, stored[key]["segments"], strict=True)
        analysis = replace(
            analysis,
            segments=tuple(replace(new, confidence=old["confidence"]) for new, old in segments),
            errors={row["member"]: row["error"] for row in own if row["error"]},
            confidence=track["confidence"],
            confidence_fitted=track["confidence_fitted"] and is_fitted_committee(candidates),
            doubt=track["doubt"],
            doubt_at_s=track["doubt_at_s"],
            warning=track["warning"],
        )
        changes.append(writer.Change(key, part.number, {"recipe": None}, True, analysis))
    writer.apply(part, changes)
    annotations.cover(part, set(ids) - set(tracks))


def _with_stored_grid(analysis: Analysis, track: Row, stored: Mapping[str, list[Row]]) -> Analysis:
    """With all that the store says of beats that stay: their bars, tempo and grid."""
    places = [row["bar_position"] for row in stored["beats"]]
    return replace(
        analysis,
        bar_positions=None if None in places else np.array(places),
        beats_per_bar=track["beats_per_bar"],
        bar_confidence=track["bar_confidence"],
        bpm=track["bpm"],
        alternative_bpm=track["alternative_bpm"],
        tempo_kind=track["tempo_kind"],
        grid=grid_from(stored["grids"]),
    )
