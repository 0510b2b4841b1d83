"""From an `Analysis` to the rows of the tables, and from rows back to a grid."""

from collections.abc import Iterable, Mapping
from dataclasses import fields
from typing import Any

import numpy as np
import pyarrow as pa

from ...tracker.grid import Section
from ...tracker.records import Analysis
from .schema import SCHEMAS

#: The columns of `tracks` that are attributes of an `Analysis`.
_COPIED = (
    "status",
    "warning",
    "duration_s",
    "bpm",
    "beats_per_bar",
    "mma_bits",
    "difficulty",
    "maxma_member",
    "selected",
    "confidence",
    "alternative_bpm",
    "tempo_kind",
    "doubt",
    "doubt_at_s",
    "bar_confidence",
    "confidence_fitted",
)


def track_columns(analysis: Analysis | None) -> dict[str, Any]:
    """What an analysis says in `tracks`. None stands for a failure."""
    if analysis is None:
        return {**dict.fromkeys(_COPIED), "status": "failed", "n_beats": 0}
    return {**{name: getattr(analysis, name) for name in _COPIED}, "n_beats": len(analysis.beats)}


def beat_rows(track_id: str, times_s: Any, bar_positions: Any) -> pa.Table:
    """One track's rows of `beats`."""
    count = len(times_s)
    columns = [
        pa.repeat(track_id, count),
        np.arange(count, dtype=np.int32),
        pa.array(times_s, pa.float64()),
        pa.nulls(count, pa.int32()) if bar_positions is None else bar_positions,
    ]
    return pa.table(columns, schema=SCHEMAS["beats"])


def grid_rows(track_id: str, grid: Iterable[Section]) -> list[dict[str, Any]]:
    """One track's rows of `grids`."""
    return [
        {"track_id": track_id, "section": number, **vars(section)}
        for number, section in enumerate(grid)
    ]


def grid_from(rows: Iterable[Mapping[str, Any]]) -> tuple[Section, ...]:
    """The grid in one track's rows of `grids`, or in its `grid` in `overridden`."""
    return tuple(Section(*(row[field.name] for field in fields(Section))) for row in rows)


def result_rows(analyses: Mapping[str, Analysis]) -> dict[str, pa.Table]:
    """The rows of the tables other than `tracks`, for analyses by track id."""
    rows: dict[str, list[dict[str, Any]]] = {
        table: [] for table in ("grids", "candidates", "agreement", "segments")
    }
    for track_id, analysis in analyses.items():
        rows["grids"] += grid_rows(track_id, analysis.grid)
        rows["agreement"] += [{"track_id": track_id, **vars(pair)} for pair in analysis.agreement]
        rows["segments"] += [{"track_id": track_id, **vars(span)} for span in analysis.segments]
        rows["candidates"] += [
            {
                "track_id": track_id,
                "member": member,
                "times_s": analysis.candidates.get(member),
                "bpm": analysis.candidate_bpm.get(member),
                "agreement_bits": analysis.candidate_bits.get(member),
                "error": analysis.errors.get(member),
            }
            for member in (*analysis.candidates, *analysis.errors)
        ]
    beats = [beat_rows(key, found.beats, found.bar_positions) for key, found in analyses.items()]
    return {
        "beats": pa.concat_tables([SCHEMAS["beats"].empty_table(), *beats]),
        **{table: pa.Table.from_pylist(found, SCHEMAS[table]) for table, found in rows.items()},
    }
