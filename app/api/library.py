"""The public functions for a library and its store. Each imports what it needs when called."""

from __future__ import annotations

import logging
import os
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, Unpack, cast

from ...tracker.members import naming
from ...tracker.options import LibraryArguments
from .arguments import PathLike, spelled_out

if TYPE_CHECKING:
    from ...flows.summary import Summary
    from ...storage.exports.export import ExportSummary
    from ...storage.store.reader import Store

_log = logging.getLogger(__name__)


@spelled_out(LibraryArguments)
def run(
    library: PathLike | Iterable[PathLike] | None = None,
    *more_libraries: PathLike,
    store: PathLike | None = None,
    workers: int | None = None,
    device: str = "auto",
    exclude: str | Iterable[str] = (),
    force: bool = False,
    retry_failed: bool = False,
    prune: bool = False,
    dry_run: bool = False,
    max_hours: float | None = None,
    max_failed: float | None = None,
    timeout_s: float = 120.0,
    cluster: str | None = None,
    deliver: Iterable[Mapping[str, Any]] = (),
    progress: Callable[[str, int, int], None] | None = None,
    **options: Unpack[LibraryArguments],
) -> Summary:
    """Bring a store up to date with libraries of music, as a Prefect flow.

    A file that can't be analysed becomes a `failed` row, not an exception. If the store has a
    result for its audio, that stays.

    Args:
        library: A folder or a file, or several. By default all that the store has tracks from.
        store: The store's folder. By default `BEATQUORUM_STORE`, or `./beatquorum-store`.
        workers: How many cores to use. By default all, as far as the memory allows.
        device: As for `analyze`.
        exclude: Patterns of files and folders to leave out, such as `Podcasts` or `*.m4b`.
        force: Analyse every file again. Annotations are kept.
        retry_failed: Try again the files that failed, and those on which a member did.
        prune: Remove missing files' tracks even if it looks as if a drive is not mounted.
        dry_run: Only say what would happen.
        max_hours: Stop after this long, and leave the rest for the next run.
        max_failed: Fail if more than this share, from 0 to 1, of the files that were tried did.
        timeout_s: A file fails if ten minutes of its audio take longer than this.
        cluster: The address of a Dask scheduler whose workers do the work.
        deliver: Exports, tags and backups to bring up to date after the analysis. Each is a dict
            of the arguments of `export`, or of `tag` with `bpm` or `serato` true, or is
            `{"to": "backup", "out": FOLDER}`. One that fails is counted in the summary, and
            raises nothing.
        progress: Called with the stage's name, the files that are through, and their total.
        options: How to track. `LibraryArguments` has each.

    Raises:
        LibraryError: A library is missing, or suddenly empty.
        StoreError: The store is busy, too new, or can't be written.
        DamageError: The store's annotations are harmed. Nothing was written.
        InstallError: A file that is known to be good fails too.
        TooManyFailedError: `max_failed` was exceeded. What was done is saved.
        OptionError: An option's value can't be used.
    """
    from ...flows import delivery, launch
    from ...flows.request import Request
    from ...flows.summary import no_progress
    from ...storage.store.folder import store_path

    # The request is kept as JSON, so names come as a list and constants as a dict.
    if (members := options.get("members")) is not None:
        options["members"] = naming.as_texts(members)
    if (folders := options.get("member_folders")) is not None:
        options["member_folders"] = [os.fspath(folder) for folder in several(folders)]
    if (checkpoint := options.get("beat_this_checkpoint")) is not None:
        options["beat_this_checkpoint"] = os.fspath(checkpoint)
    options["constants"] = dict(options.get("constants") or {})
    named = _known_libraries(store) if library is None else several(library)
    request = Request(
        libraries=[os.fspath(path) for path in (*named, *more_libraries)],
        store=store_path(store),
        workers=workers,
        device=device,
        exclude=[os.fspath(pattern) for pattern in several(exclude)],
        force=force,
        retry_failed=retry_failed,
        prune=prune,
        max_hours=max_hours,
        max_failed=max_failed,
        timeout_s=timeout_s,
        cluster=cluster,
        deliver=delivery.checked(deliver),
        **cast("dict[str, Any]", options),
    )
    return (launch.dry_run if dry_run else launch.run)(request, progress=progress or no_progress)


def _known_libraries(store: PathLike | None) -> list[PathLike]:
    """Those that are there. A drive that is not mounted must not hold up the others."""
    from ...storage.errors import LibraryError
    from ...storage.paths import printable
    from ...storage.recovery import opening
    from ...storage.store.folder import StoreFolder, store_path

    if not (known := opening.known_libraries(StoreFolder.open(store_path(store)))):
        raise LibraryError("The store knows no library yet; name a folder of music.")
    for root in (root for root, is_there in known.items() if not is_there):
        _log.warning(
            "The library %s is missing or empty, and was passed over; mount its drive, or use "
            "`relocate` or `forget`.",
            printable(root),
        )
    if not any(known.values()):
        raise LibraryError("None of the store's libraries is there, so nothing was changed.")
    return [root for root, is_there in known.items() if is_there]


def open_store(store: PathLike | None = None) -> Store:
    """Open a store for reading. That is safe while a run writes to it."""
    from ...storage.recovery.opening import open_folder
    from ...storage.store.reader import Store

    return Store(open_folder(store).path)


def export(
    tracks: PathLike | Iterable[PathLike] = (),
    *,
    to: str,
    out: PathLike,
    store: PathLike | None = None,
    where: str | None = None,
    min_confidence: float | None = None,
    min_mma: float | None = None,
    offset_s: float = 0.0,
    force: bool = False,
    progress: Callable[[str, int, int], None] | None = None,
) -> ExportSummary:
    """Write beats for other programs, in a tree that mirrors the library's.

    Args:
        tracks: Paths, ids, folders, artists, albums, titles, or parts of them. Each stands for
            every track that it matches. By default all tracks.
        to: `beats`, `csv`, `jams`, `audacity` or `midi` for a file for each track. `rekordbox`,
            `traktor` or `m3u` for one file that holds them all.
        out: The folder to write to, or a playlist's own name, such as `running.m3u8`.
        store: As for `run`.
        where: Only the tracks that meet this SQL condition on the table `tracks`.
        min_confidence: Leave out tracks whose confidence is under this, from 0 to 1.
        min_mma: Leave out tracks whose MMA is under this many bits.
        offset_s: Add this to every time. A DJ program's own time zero is allowed for already.
        force: Also replace files that an export did not write, or that were edited since.
        progress: As for `run`.
    """
    from ...flows.delivery import check_export
    from ...flows.summary import no_progress
    from ...storage.exports import export as exports
    from ...storage.recovery.opening import open_folder

    check_export(to, offset_s, min_mma, min_confidence)
    return exports.export(
        open_folder(store),
        several(tracks),
        to=to,
        out=Path(out).expanduser(),
        where=where,
        min_confidence=min_confidence,
        min_mma=min_mma,
        offset_s=offset_s,
        force=force,
        progress=partial(progress or no_progress, "Exporting"),
    )


def several(given: PathLike | Iterable[PathLike]) -> list[PathLike]:
    """One path or many, as a list."""
    return [given] if isinstance(given, str | os.PathLike) else list(given)
