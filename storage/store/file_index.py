"""What a store already knows of files, and the ids and parts that new tracks get."""

import hashlib
import os
import sys
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import count
from typing import Any, NamedTuple

import pyarrow as pa
import pyarrow.compute as pc

from ..audio.identity import hash_of
from ..library import Stamp
from ..paths import for_system, from_columns
from .folder import StoreFolder

#: Small enough to rewrite in a moment, large enough that 100,000 tracks make only 100 files.
PART_SIZE = 1000
#: A part is topped up only if it has this much room, or a night would touch many for little.
MIN_ROOM = 250
#: A `renewal_error` that starts so asks for no analysis: the audio may well be the same.
UNREAD = "Its file was changed or moved, and can't be read to tell how. "


class Place(NamedTuple):
    """A track's id and part, both its own for life."""

    track_id: str
    part: int


class StoredFile(NamedTuple):
    """A row of `tracks`, as far as planning needs it. `stamp` equals a `Stamp`."""

    track_id: str
    part: int
    stamp: tuple[int | None, ...]
    #: Its `gainless_hash`, or else the hash that the first release took.
    audio_hash: str | None
    #: Of the options that gave its result. The column is `recipe`. None if it must be renewed.
    fingerprint: str | None
    status: str

    @property
    def place(self) -> Place:
        return Place(self.track_id, self.part)


@dataclass(frozen=True, repr=False)
class FileIndex:
    """A snapshot of a store."""

    #: By path.
    rows: Mapping[str, StoredFile]
    #: Tracks that are gone but left annotations, each with the hash of its audio.
    orphans: Mapping[Place, str]
    #: Whether some audio is known only by the hash that the first release took.
    has_old_hashes: bool = False


def is_there(path: str) -> bool:
    """Whether a track's file is. One behind a broken link is not."""
    return os.path.exists(for_system(path))  # noqa: PTH110 (the other raises for some paths)


def read(folder: StoreFolder) -> FileIndex:
    """It is empty if there is no store yet."""
    if not folder.exists():
        return FileIndex({}, {})
    names = ["path", "path_bytes", "track_id", "part", "gainless_hash", "recipe", "status"]
    table = folder.read("tracks", columns=[*names, *Stamp._fields, "renewal_error"])
    recipes = table["recipe"]
    if table["renewal_error"].null_count < len(table):
        stands = pc.fill_null(pc.starts_with(table["renewal_error"], UNREAD), True)
        recipes = pc.if_else(stands, recipes, None)
    paths, hashes = table["path"].to_pylist(), table["gainless_hash"]
    if table["path_bytes"].null_count < len(table) or sys.getfilesystemencoding() != "utf-8":
        paths = list(map(from_columns, table.select(["path", "path_bytes"]).to_pylist()))
    states = _few_values(table["status"])
    if has_old_hashes := hashes.null_count > states.count("failed"):
        old = folder.read("tracks", columns=["track_id", "audio_hash"])
        # By id, since a dry run holds no lock, and the table may have changed between the reads.
        old = old["audio_hash"].take(pc.index_in(table["track_id"], old["track_id"]))
        hashes = pc.coalesce(hashes, old)
    rows = map(
        StoredFile,
        table["track_id"].to_pylist(),
        table["part"].to_pylist(),
        zip(*(table[name].to_pylist() for name in Stamp._fields), strict=True),
        hashes.to_pylist(),
        _few_values(recipes),
        states,
    )
    own = folder.read("annotations", columns=["track_id", "part", "audio_hash", "gainless_hash"])
    present = table["track_id"].filter(pc.is_in(table["track_id"], own["track_id"]))
    gone = own.filter(pc.invert(pc.is_in(own["track_id"], present))).to_pylist()
    orphans = {Place(row["track_id"], row["part"]): hash_of(row) for row in gone if hash_of(row)}
    has_old_hashes |= own["gainless_hash"].null_count > own["audio_hash"].null_count
    return FileIndex(dict(zip(paths, rows, strict=True)), orphans, has_old_hashes)


def with_failed_members_due(index: FileIndex, folder: StoreFolder) -> FileIndex:
    """With the tracks on which any member failed marked as having to be renewed."""
    if not index.rows:
        return index
    has_failed = pc.field("error").is_valid()
    failed = folder.read("candidates", columns=["track_id", "error"], where=has_failed)
    ids = set(failed["track_id"].to_pylist())
    due = {
        p: row._replace(fingerprint=None) for p, row in index.rows.items() if row.track_id in ids
    }
    return replace(index, rows={**index.rows, **due})


def _few_values(column: pa.ChunkedArray) -> list[Any]:
    """As a list, with one object for each value and not for each row."""
    encoded = column.combine_chunks().dictionary_encode(null_encoding="encode")
    return list(map(encoded.dictionary.to_pylist().__getitem__, encoded.indices.to_pylist()))


class NewPlaces:
    """Hands out places to tracks that the index does not have."""

    def __init__(self, index: FileIndex) -> None:
        self._ids = {row.track_id for row in index.rows.values()}
        self._ids |= {place.track_id for place in index.orphans}
        self._sizes = Counter(row.part for row in index.rows.values())
        self._orphans: dict[str, list[Place]] = defaultdict(list)
        for place, audio_hash in index.orphans.items():
            self._orphans[audio_hash].append(place)
        self._open_part: int | None = None

    def take(self, path: str, hashes: Sequence[str] = ()) -> Place:
        """An orphan's place, if its audio has one of those hashes. Otherwise the id follows from
        the path, so that it is the same in any store and any order."""
        ids = (
            hashlib.sha256(b"%d:%b" % (salt, os.fsencode(path))).hexdigest()[:16]
            for salt in count()
        )
        if places := next(filter(None, map(self._orphans.get, hashes)), None):
            own = next(ids)
            places.sort(key=lambda place: place.track_id == own)
            return places.pop()
        track_id = next(one for one in ids if one not in self._ids)
        if self._open_part is None or self._sizes[self._open_part] >= PART_SIZE:
            last = max(self._sizes, default=0)
            self._open_part = next(
                part
                for part in count()
                if PART_SIZE - self._sizes[part] >= (1 if part == last else MIN_ROOM)
            )
        self._ids.add(track_id)
        self._sizes[self._open_part] += 1
        return Place(track_id, self._open_part)
