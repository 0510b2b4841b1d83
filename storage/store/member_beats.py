"""The beats of members that are other programs. They are annotations of the kind `member`."""

from collections import defaultdict
from collections.abc import Iterable, Mapping

import numpy as np
import pyarrow.compute as pc
from numpy.typing import NDArray

from .folder import StoreFolder
from .part import Row

#: One track's, by the member's name.
Beats = dict[str, NDArray[np.float64]]


def read(folder: StoreFolder, part: int) -> dict[str, Beats]:
    """By track id, for those of a part's tracks that have any."""
    rows = folder.read("annotations", part=part, where=pc.field("kind") == "member").to_pylist()
    if not rows:
        return {}
    tracks = folder.read("tracks", part=part, columns=["track_id", "audio_hash"]).to_pylist()
    # A track that was gone and is back has no row yet, and is known by its audio.
    return by_track(rows, {row["track_id"]: row["audio_hash"] for row in (*rows, *tracks)})


def names(folder: StoreFolder) -> set[str]:
    """Of all that the store has."""
    rows = folder.read(
        "annotations", columns=["source", "kind"], where=pc.field("kind") == "member"
    )
    return set(rows["source"].to_pylist())


def by_track(rows: Iterable[Row], hashes: Mapping[str, str | None]) -> dict[str, Beats]:
    """From rows of `annotations`. Beats of audio that was replaced do not vote."""
    found: dict[str, Beats] = defaultdict(dict)
    for row in sorted(rows, key=lambda row: row["source"]):
        if row["kind"] == "member" and row["audio_hash"] == hashes.get(row["track_id"]):
            found[row["track_id"]][row["source"]] = np.array(row["times_s"], dtype=np.float64)
    return found
