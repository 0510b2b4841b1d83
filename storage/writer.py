"""Applying changes to tracks, a part at a time."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from beatquorum.storage import rows
from beatquorum.storage.folder import Stage, StoreFolder
from beatquorum.storage.schema import RESULT_TABLES, SCHEMAS
from beatquorum.tracker.records import Analysis


@dataclass(frozen=True)
class Change:
    """What happens to one track."""

    track_id: str
    part: int
    #: Columns of `tracks` to set, in a new row if need be. None removes the track.
    columns: Mapping[str, Any] | None = field(default_factory=dict)
    #: Whether its results give way to `analysis`, which is None for a failure.
    has_result: bool = False
    analysis: Analysis | None = None


def commit(folder: StoreFolder, changes: Iterable[Change]) -> None:
    """Apply all the changes, or none. Annotations are never touched."""
    by_part = defaultdict(list)
    for change in changes:
        by_part[change.part].append(change)
    if by_part:
        with folder.change() as stage:
            for part, own in sorted(by_part.items()):
                stage_part(folder, stage, part, own)


def stage_part(folder: StoreFolder, stage: Stage, part: int, changes: list[Change]) -> None:
    """Stage the files that those changes to one part alter."""
    tracks = {row["track_id"]: row for row in folder.read("tracks", part=part).to_pylist()}
    results: dict[str, Analysis | None] = {}
    for change in changes:
        if change.columns is None:
            tracks.pop(change.track_id, None)
            results[change.track_id] = None
            continue
        row = tracks.setdefault(change.track_id, {"track_id": change.track_id, "part": part})
        row.update(change.columns)
        if change.has_result:
            row.update(rows.track_columns(change.analysis))
            results[change.track_id] = change.analysis
    if results:
        new = rows.result_rows({key: found for key, found in results.items() if found is not None})
        for name in RESULT_TABLES:
            kept = folder.read(name, part=part, where=~pc.field("track_id").isin(list(results)))
            stage(name, part, pa.concat_tables([kept, new[name]]).sort_by("track_id"))
    table = pa.Table.from_pylist(list(tracks.values()), SCHEMAS["tracks"])
    stage("tracks", part, table.sort_by("path"))
