"""The store's tables. docs/store.md describes every column."""

import pyarrow as pa

#: Raised with every new table or column: an older release would drop the column from each file
#: that it rewrites, and let the table go stale. Version 2 added grids, doubts and fingerprints, and
#: version 3 the inventory, results that are not renewed, and `confidence_fitted`.
FORMAT_VERSION = 3
#: The format that brought each table, if it was not the first.
_ADDED_IN = {"grids": 2, "fingerprints": 2}

#: What a run computes for each track, besides its row of `tracks`.
RESULT_TABLES = ("beats", "grids", "candidates", "agreement", "segments", "overridden")
#: What no run can compute again; and with it, what lets annotations find their recordings.
ANNOTATION_TABLES = ("annotations", "annotation_history")
HANDMADE_TABLES = (*ANNOTATION_TABLES, "fingerprints")
#: The kind of a correction; and its source, which `selected` then says too.
CORRECTION, CORRECTED = "correction", "corrected"

_TEXT, _REAL, _COUNT = pa.string(), pa.float64(), pa.int32()
_TIME = pa.timestamp("us", tz="UTC")
_TIMES, _PLACES = pa.list_(pa.field("element", _REAL)), pa.list_(pa.field("element", _COUNT))


def _table(**columns: pa.DataType) -> pa.Schema:
    return pa.schema(list(columns.items()))


_WORDS = pa.list_(pa.field("element", _TEXT))
_ANNOTATIONS = _table(
    track_id=_TEXT,
    source=_TEXT,
    times_s=_TIMES,
    bar_positions=_PLACES,
    created_at=_TIME,
    kind=_TEXT,
    version=_COUNT,
    bpm=_REAL,
    beats_per_bar=_COUNT,
    tags=_WORDS,
    layers=pa.list_(pa.field("element", pa.struct([("name", _TEXT), ("times_s", _TIMES)]))),
    start_s=_REAL,
    end_s=_REAL,
    origin=_TEXT,
    audio_hash=_TEXT,
    part=_COUNT,
    gainless_hash=_TEXT,
    copied_from=_TEXT,
    last_path=_TEXT,
    format_version=_COUNT,
    withdrawn_at=_TIME,
)
#: The fields of a `Section`.
_SECTION = {
    "start_s": _REAL,
    "bpm": _REAL,
    "n_beats": _COUNT,
    "bar_position": _COUNT,
    "beats_per_bar": _COUNT,
}
#: Whether a person should check a track, and where.
_DOUBT = {"doubt": _TEXT, "doubt_at_s": _REAL, "bar_confidence": _REAL}
#: The columns of `scores`, each of which is a `measure` of `evaluation`.
MEASURES = (
    "f_measure",
    "accuracy",
    "cemgil",
    "goto",
    "p_score",
    "cmlc",
    "cmlt",
    "amlc",
    "amlt",
    "information_gain_bits",
    "entropy_accuracy",
    "rms_deviation_s",
    "interval_variance_s2",
    "downbeat_f_measure",
)

SCHEMAS: dict[str, pa.Schema] = {
    "tracks": _table(
        track_id=_TEXT,
        path=_TEXT,
        status=_TEXT,
        error=_TEXT,
        warning=_TEXT,
        duration_s=_REAL,
        title=_TEXT,
        artist=_TEXT,
        album=_TEXT,
        genre=_TEXT,
        bpm=_REAL,
        n_beats=_COUNT,
        beats_per_bar=_COUNT,
        mma_bits=_REAL,
        difficulty=_TEXT,
        maxma_member=_TEXT,
        selected=_TEXT,
        confidence=_REAL,
        alternative_bpm=_REAL,
        run_id=_TEXT,
        analyzed_at=_TIME,
        library=_TEXT,
        audio_hash=_TEXT,
        recipe=_TEXT,
        size_bytes=pa.int64(),
        mtime_ns=pa.int64(),
        ctime_ns=pa.int64(),
        path_bytes=pa.binary(),
        part=_COUNT,
        tempo_kind=_TEXT,
        gainless_hash=_TEXT,
        **_DOUBT,
        tagged_bpm=_REAL,
        renewal_error=_TEXT,
        confidence_fitted=pa.bool_(),
    ),
    "beats": _table(track_id=_TEXT, beat=_COUNT, time_s=_REAL, bar_position=_COUNT),
    "grids": _table(track_id=_TEXT, section=_COUNT, **_SECTION),
    "candidates": _table(
        track_id=_TEXT, member=_TEXT, times_s=_TIMES, bpm=_REAL, agreement_bits=_REAL, error=_TEXT
    ),
    "agreement": _table(
        track_id=_TEXT,
        member_a=_TEXT,
        member_b=_TEXT,
        information_gain_bits=_REAL,
        f_measure=_REAL,
        amlt=_REAL,
    ),
    "segments": _table(
        track_id=_TEXT, start_s=_REAL, end_s=_REAL, bpm=_REAL, mma_bits=_REAL, confidence=_REAL
    ),
    "annotations": _ANNOTATIONS,
    "annotation_history": _ANNOTATIONS,
    "fingerprints": _table(
        gainless_hash=_TEXT,
        recording=_TEXT,
        offset_s=_REAL,
        matched=_TEXT,
        matched_at=_TIME,
        resembles=_TEXT,
        resembles_offset_s=_REAL,
        track_id=_TEXT,
        path=_TEXT,
        title=_TEXT,
        duration_s=_REAL,
        bpm=_REAL,
        is_searched=pa.bool_(),
        summary=pa.binary(),
        fingerprint=pa.binary(),
        part=_COUNT,
    ),
    "overridden": _table(
        track_id=_TEXT,
        times_s=_TIMES,
        bar_positions=_PLACES,
        status=_TEXT,
        bpm=_REAL,
        alternative_bpm=_REAL,
        beats_per_bar=_COUNT,
        selected=_TEXT,
        confidence=_REAL,
        tempo_kind=_TEXT,
        grid=pa.list_(pa.field("element", pa.struct(_SECTION))),
        **_DOUBT,
    ),
    "scores": _table(
        track_id=_TEXT,
        source=_TEXT,
        system=_TEXT,
        **dict.fromkeys(MEASURES, _REAL),
        tempo_ratio=_TEXT,
        evaluated_at=_TIME,
    ),
    "evaluation": _table(
        grouping=_TEXT,
        group=_TEXT,
        system=_TEXT,
        measure=_TEXT,
        n_tracks=_COUNT,
        mean=_REAL,
        ci_low=_REAL,
        ci_high=_REAL,
        evaluated_at=_TIME,
    ),
    "runs": _table(
        run_id=_TEXT,
        state=_TEXT,
        started_at=_TIME,
        finished_at=_TIME,
        n_files=_COUNT,
        n_analyzed=_COUNT,
        n_failed=_COUNT,
        n_no_beat=_COUNT,
        n_hard=_COUNT,
        n_unchanged=_COUNT,
        n_moved=_COUNT,
        n_retagged=_COUNT,
        n_removed=_COUNT,
        n_left=_COUNT,
        audio_s=_REAL,
        error=_TEXT,
        libraries=_WORDS,
        settings=_TEXT,
        versions=_TEXT,
        n_not_renewed=_COUNT,
    ),
}


def tables_of(format_version: int | None) -> list[str]:
    """The tables that a store of that format has."""
    return [table for table in SCHEMAS if _ADDED_IN.get(table, 1) <= (format_version or 0)]


def conform(table: pa.Table, schema: pa.Schema) -> pa.Table:
    """`table` with exactly those columns. One that it lacks is null."""
    if table.schema.equals(schema):
        return table
    columns = [
        table[field.name].cast(field.type, safe=not pa.types.is_timestamp(field.type))
        if field.name in table.schema.names
        else pa.nulls(len(table), field.type)
        for field in schema
    ]
    return pa.Table.from_arrays(columns, schema=schema)
